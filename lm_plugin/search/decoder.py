"""Decoding a set of utterances, with or without a language model."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from lm_plugin.acoustic.frames import is_plain
from lm_plugin.acoustic.onnx_model import AcousticModel, OnnxTransducer
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.processes import can_fork, side_by_side
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import core_count
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.token_fit import HIGH_OOV_RATE
from lm_plugin.scoring.two_pass import surrounding_histories
from lm_plugin.search.beam_search import BeamSearch, Path, Setup
from lm_plugin.search.ctc import CtcSearch
from lm_plugin.search.lanes import Document, search_documents
from lm_plugin.search.predictions import Predictions, Transducer, start_context
from lm_plugin.search.scheduling import share_out
from lm_plugin.search.settings import WIDEST_BEAM, Beam, Weights, check_count, default_weights
from lm_plugin.search.transducer import TransducerSearch
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, Spellings, spelling_map
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_error, token_symbols
from lm_plugin.text.transcripts import documents_to_adapt, group_documents
from lm_plugin.text.vocabulary import UNKNOWN

# The most that one frame loop holds: enough to outweigh its Python, and for a transducer few
# enough that the joiner's input and output stay in the processor's cache.
_TRANSDUCER_HYPOTHESES, _CTC_HYPOTHESES = 1024, 4096
_WORDS_TO_JUDGE_OOV_RATE = 100


class Decoder:
    """Beam search with shallow fusion, for a stateless transducer or for CTC.

    ``acoustic`` is an :class:`AcousticModel`, or the token table of CTC log-probabilities.
    ``scorer`` and ``lodr`` may be of word or token models. Setting up takes a moment, so keep the
    decoder while trying weights.

    >>> model = AcousticModel("zipformer")
    >>> Decoder(model, scorer).decode(encode_audio("speech", model))[0].best
    'THE FERRY LEFT'
    """

    def __init__(
        self,
        acoustic: AcousticModel | Tokens,
        scorer: Scorer | None = None,
        spellings: Spellings | None = None,
        lodr: Scorer | None = None,
    ) -> None:
        _check_type("scorer", scorer, Scorer)
        _check_type("lodr", lodr, Scorer)
        tokens = acoustic.tokens if hasattr(acoustic, "tokens") else acoustic
        if isinstance(tokens, (str, os.PathLike)) and os.path.isdir(tokens):  # noqa: PTH112 - Path is a hypothesis here
            raise token_error(tokens, "is a folder; give its tokens.txt, or an AcousticModel of it")
        self._transducer: Transducer | None = getattr(acoustic, "transducer", None)
        symbols = token_symbols(tokens)
        table = TokenTable(symbols, DEFAULT_SPELLINGS if spellings is None else None)
        if table.blank is None:
            raise token_error(tokens, "has no blank; name it <blk>, under the model's id for it")
        if self._transducer and (size := _output_size(self._transducer, table.blank)) != table.end:
            found = f"has {table.end} tokens, but the joiner scores {size}"
            raise token_error(tokens, f"{found}; use the model's own tokens.txt")
        if lodr and not scorer:
            raise LmPluginError("LODR corrects an LM's fusion, so it needs that LM too")
        spellings = None if spellings is None else spelling_map(spellings)
        self._scorer = scorer and scorer.over_tokens(symbols, spellings)
        self._lodr = lodr and lodr.over_tokens(symbols, spellings)
        if self._scorer:
            assert isinstance(self._scorer.vocabulary, TokenTable)
            table = self._scorer.vocabulary
        elif spellings:
            table = TokenTable(symbols, spellings)
        self._table = table
        self.default_weights = default_weights(bool(self._transducer), bool(scorer), bool(lodr))

    def decode(
        self,
        frames: Mapping[str, Array],
        weights: Weights | None = None,
        beam: Beam | None = None,
        *,
        nbest: int = 1,
        documents: Mapping[str, str] | None = None,
        history: History | None = None,
        two_pass: bool = False,
        threads: int | None = None,
    ) -> list[NbestList]:
        """Up to ``nbest`` different texts for each utterance of ``frames``, in reading order.

        Every document starts from ``history``, and carries its own from one utterance to the next.
        ``documents`` maps utterances to them, if their ids do not. ``threads`` is the most cores
        to use. The result depends neither on it nor on what else is in ``frames``.
        """
        if not isinstance(frames, Mapping) or not all(isinstance(name, str) for name in frames):
            raise LmPluginError(
                "frames must map utterance ids to matrices, like {'talk-1': matrix}"
            )
        if threads is not None and threads < 1:
            raise LmPluginError(f"the number of threads must be at least 1, not {threads}")
        _check_type("weights", weights, Weights)
        _check_type("beam", beam, Beam)
        setup = self._setup(weights or self.default_weights, beam or Beam(), nbest)
        scorer = self._scorer if self._scorer and self._scorer.adapts else None
        if two_pass and not scorer:
            raise LmPluginError("a second pass only helps a model that adapts; add topics or cache")
        if scorer:
            groups = documents_to_adapt(frames, documents)
            # Otherwise each worker would load, or even compile, the kernel for this by itself.
            scorer.history(scorer.start())
        else:
            groups = [[name] for ids in group_documents(frames, documents).values() for name in ids]
        first_pass = [Document(group, history) for group in groups]
        found = self._search(setup, frames, first_pass, nbest, threads)
        if two_pass and scorer:
            again = []
            for group in groups:
                sentences = [self._table.units(found[utterance][0].tokens) for utterance in group]
                around = surrounding_histories(scorer, sentences, history)
                again += [Document([name], each) for name, each in zip(group, around)]
            found = self._search(setup, frames, again, nbest, threads)
        self._check_oov_rate(paths[0] for paths in found.values())
        in_order = (utterance for group in groups for utterance in group)
        return [NbestList(name, list(map(self._hypothesis, found[name]))) for name in in_order]

    def _setup(self, weights: Weights, beam: Beam, nbest: int) -> Setup:
        for name, needs, has in (
            ("lm_scale", "an LM", self._scorer),
            ("ilm_scale", "a transducer", self._transducer),
            ("lodr_scale", "a LODR model", self._lodr),
        ):
            if getattr(weights, name) and not has:
                raise LmPluginError(f"{name} needs {needs}; give one, or leave {name} at 0")
        check_count("nbest", nbest, 1, WIDEST_BEAM)
        if nbest > 1:
            # Recombination throws away just the alternatives that a list is for.
            beam = dataclasses.replace(beam, size=max(beam.size, nbest), recombine=0)
        return Setup(self._table, self._scorer, self._lodr, weights, beam)

    def _search(
        self,
        setup: Setup,
        frames: Mapping[str, Array],
        documents: Sequence[Document],
        nbest: int,
        threads: int | None,
    ) -> dict[str, list[Path]]:
        # Other people's code, such as torch's, may hang in a forked process.
        is_ours = is_plain(frames) and isinstance(self._transducer, (OnnxTransducer, type(None)))
        fork = is_ours and can_fork()
        hypotheses = _TRANSDUCER_HYPOTHESES if self._transducer else _CTC_HYPOTHESES
        lanes = max(hypotheses // setup.beam.size, 1)
        new_search = self._search_maker(setup)
        choose = functools.partial(self._different_texts, count=nbest)
        loops = [
            search_documents(new_search(share.lanes), frames, share.documents, self._scorer, choose)
            for share in share_out(documents, frames, lanes, threads or core_count(), fork)
        ]
        found: dict[str, list[Path]] = {}
        with progress("Searching", total=len(frames), unit="utt") as bar:

            def collect(ended: dict[str, list[Path]]) -> None:
                found.update(ended)
                bar.update(len(ended))

            side_by_side(loops, collect, fork)
        return found

    def _search_maker(self, setup: Setup) -> Callable[[int], BeamSearch]:
        """From a number of lanes to a search."""
        if not self._transducer:
            return functools.partial(CtcSearch, setup)
        assert setup.table.blank is not None
        shared = Predictions(self._transducer, setup.table.blank, bool(setup.weights.ilm_scale))
        return functools.partial(TransducerSearch, setup, predictions=shared)

    def _different_texts(self, paths: Iterable[Path], count: int) -> list[Path]:
        best: dict[tuple[str, ...], Path] = {}
        for path in paths:
            best.setdefault(tuple(self._table.words(path.tokens)), path._replace(state=b""))
            if len(best) == count:
                break
        return list(best.values())

    def _hypothesis(self, path: Path) -> Hypothesis:
        symbols = [self._table.symbols[token] for token in path.tokens]
        tokens = " ".join("<space>" if symbol == " " else symbol for symbol in symbols)
        return Hypothesis(" ".join(self._table.words(path.tokens)), path.score, tokens, path.fused)

    def _check_oov_rate(self, paths: Iterable[Path]) -> None:
        if not self._scorer:
            return
        known = Scorer(self._scorer.lm).vocabulary
        ids = known.ids([unit for path in paths for unit in self._table.units(path.tokens)])
        if (
            len(ids) >= _WORDS_TO_JUDGE_OOV_RATE
            and (rate := np.mean(ids == UNKNOWN)) > HIGH_OOV_RATE
        ):
            cure = "train it on more text like this speech, or with a larger vocabulary"
            warn(f"the LM does not know {rate:.0%} of what was recognised; {cure}")


def _check_type(name: str, value: object, kind: type) -> None:
    if value is not None and not isinstance(value, kind):
        found = type(value).__name__
        raise LmPluginError(f"{name} must be an lm_plugin.{kind.__name__}(...), not {found}")


def _output_size(transducer: Transducer, blank: int) -> int:
    prediction = transducer.predict(start_context(transducer, blank))
    return transducer.join(prediction, prediction).shape[1]
