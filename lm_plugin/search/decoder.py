"""Decoding utterances and streams, with or without a language model."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases, as_hotwords
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.two_pass import surrounding_histories
from lm_plugin.search.batch import Found, search_all
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.documents import Document, read_frames
from lm_plugin.search.models import Request, SearchModels
from lm_plugin.search.notices import check_frames, check_results
from lm_plugin.search.results import Transcriber, different_texts
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens
from lm_plugin.text.transcripts import documents_to_adapt, group_documents


class Decoder:
    """Beam search with shallow fusion, for a stateless transducer or for CTC.

    Setting up takes a moment, so keep the decoder while trying weights.

    Args:
        acoustic: An :class:`AcousticModel`; or, for CTC output that you already have, its token
            table as a file, a list, a dict or a tokenizer.
        scorer: The LM to fuse in, of words or of tokens.
        spellings: Words that the acoustic model spells unlike the LM, as a dict such as
            ``{"MR": "MISTER"}`` or a file of such pairs. The default has MR, MRS and DR.
        lodr: A low-order model of the acoustic model's training transcripts, to subtract.
        blank: The id of the blank, if the table does not name it.
        seconds_per_frame: The time from one frame to the next, for word times and endpoints.
            An :class:`AcousticModel` knows its own.

    >>> tokens = ["<blk>", "▁THE", "▁FER", "RY", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
    >>> frames = np.log(np.eye(len(tokens))[[1, 0, 2, 3, 0]] + 1e-5)
    >>> decoder = lm_plugin.Decoder(tokens, seconds_per_frame=0.04)
    >>> best = decoder.decode({"talk-1": frames})[0].hyps[0]
    >>> best.text, best.words[1].start
    ('THE FERRY', 0.08)
    """

    def __init__(
        self,
        acoustic: Tokens,
        scorer: Scorer | None = None,
        spellings: Spellings | None = None,
        lodr: Scorer | None = None,
        *,
        blank: int | None = None,
        seconds_per_frame: float | None = None,
    ) -> None:
        self._models = SearchModels(acoustic, scorer, spellings, lodr, blank)
        self._transcriber = Transcriber(self._models, seconds_per_frame)
        #: The weights that are used where none are given. They depend on the kinds of model.
        self.default_weights = self._models.default_weights

    def decode(
        self,
        frames: Mapping[str, Array] | Any,
        weights: Weights | None = None,
        beam: Beam | None = None,
        *,
        nbest: int = 1,
        documents: Mapping[str, str] | None = None,
        history: History | None = None,
        two_pass: bool = False,
        threads: int | None = None,
        hotwords: Hotwords | Phrases | None = None,
    ) -> list[NbestList]:
        """A list of hypotheses for each utterance, in reading order.

        A result depends neither on ``threads`` nor on the other documents in ``frames``.

        Args:
            frames: A ``[frames, width]`` array or tensor for each utterance id: CTC
                log-probabilities or logits, or a transducer's projected encoder output.
            weights: The fusion weights, or else :attr:`default_weights`.
            beam: How wide the search is.
            nbest: The most different texts to return for an utterance.
            documents: Each utterance's document, in reading order, if the ids do not tell. An LM
                that adapts carries a history from one utterance of a document to the next.
            history: What every document starts from.
            two_pass: Decode again, adapted to what was recognised around each utterance.
            threads: The most cores to use; by default all.
            hotwords: Phrases to favour: a list, a dict with boosts, a file or :class:`Hotwords`.
        """
        if not isinstance(frames, Mapping) or not all(isinstance(name, str) for name in frames):
            raise LmPluginError(
                "frames must map utterance ids to matrices, like {'talk-1': matrix}"
            )
        if threads is not None and threads < 1:
            raise LmPluginError(f"the number of threads must be at least 1, not {threads}")
        request = self._request(weights, beam, nbest, hotwords)
        if two_pass and not self._models.adapts:
            raise LmPluginError("a second pass only helps a model that adapts; add topics or cache")
        documents = documents or getattr(frames, "documents", None)
        if self._models.adapts:
            groups = documents_to_adapt(frames, documents)
        else:
            groups = [[name] for ids in group_documents(frames, documents).values() for name in ids]
        if not groups:
            return []
        setup = self._setup(request, frames, groups[0][0])
        check_frames(self._models, setup, frames)
        first_pass = [Document(group, history) for group in groups]
        found = self._search_with_progress(setup, frames, first_pass, nbest, threads)
        if two_pass:
            second_pass = list(_second_pass(setup, first_pass, found))
            found = self._search_with_progress(setup, frames, second_pass, nbest, threads)
        check_results(self._models, setup, [hypotheses[0].tokens for hypotheses in found.values()])
        return [
            NbestList(name, [self._transcriber.hypothesis(setup.table, h) for h in found[name]])
            for group in groups
            for name in group
        ]

    def search(
        self,
        frames: Mapping[str, Array],
        documents: Sequence[Document],
        weights: Weights | None = None,
        beam: Beam | None = None,
        hotwords: Hotwords | Phrases | None = None,
    ) -> Found:
        """The search under :meth:`decode`, for our adapters: token ids, on this thread.

        Args:
            frames: As for :meth:`decode`.
            documents: The utterances of ``frames`` in their documents, each with its history.
            weights: As for :meth:`decode`.
            beam: As for :meth:`decode`.
            hotwords: As for :meth:`decode`.
        """
        request = self._request(weights, beam, 1, hotwords)
        if not documents:
            return {}
        setup = self._setup(request, frames, documents[0].utterances[0])
        return search_all(self._models, setup, frames, documents, lambda each: [next(each)], 1)

    def _request(
        self,
        weights: Weights | None,
        beam: Beam | None,
        nbest: int,
        hotwords: Hotwords | Phrases | None,
    ) -> Request:
        weights = self.default_weights if weights is None else weights
        return self._models.request(weights, beam, nbest, as_hotwords(hotwords))

    def _setup(self, request: Request, frames: Mapping[str, Array], utterance: str) -> Setup:
        width = None if self._models.is_transducer else read_frames(frames, utterance).shape[1]
        return self._models.setup(request, width)

    def _search_with_progress(
        self,
        setup: Setup,
        frames: Mapping[str, Array],
        documents: Sequence[Document],
        nbest: int,
        threads: int | None,
    ) -> Found:
        choose = functools.partial(different_texts, setup.table, count=nbest)
        with progress("Searching", total=len(frames), unit="utt") as bar:
            return search_all(self._models, setup, frames, documents, choose, threads, bar.update)


def _second_pass(setup: Setup, first_pass: Iterable[Document], found: Found) -> Iterable[Document]:
    """Each utterance by itself, with the history of what was recognised around it."""
    assert setup.scorer
    for utterances, history in first_pass:
        sentences = [setup.table.units(found[name][0].tokens) for name in utterances]
        for name, around in zip(
            utterances, surrounding_histories(setup.scorer, sentences, history)
        ):
            yield Document([name], around)
