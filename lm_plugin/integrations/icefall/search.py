"""Our search as icefall's scripts call it: on a batch of utterances, or on a chunk of streams."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.integrations._adapter import checked_token_ids
from lm_plugin.integrations.icefall.batches import BestTokens, checked_batch, checked_lengths
from lm_plugin.integrations.icefall.cuts import Locator, Place
from lm_plugin.integrations.icefall.device_search import DeviceTransducer
from lm_plugin.integrations.icefall.histories import Histories
from lm_plugin.integrations.icefall.streams import StreamHypotheses
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases, as_hotwords
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.documents import Document
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.models import check_type
from lm_plugin.search.settings import Beam, Weights


@dataclasses.dataclass
class DecodingResults:
    """Has the fields of icefall's class of this name. Each has a list for each utterance."""

    #: The frame in which each token was emitted.
    timestamps: list[list[int]]
    #: The token ids.
    hyps: list[list[int]]
    #: Each token's acoustic log-probability.
    scores: list[list[float]]


class Search:
    """What :func:`beam_search` returns. ``weights``, ``beam`` and ``hotwords`` may be changed."""

    def __init__(
        self,
        decoder: Decoder,
        transducer: DeviceTransducer | None,
        scorer: Scorer | None,
        weights: Weights,
        beam: int | Beam,
        locate: Locator,
        history: History | None,
    ) -> None:
        self._decoder, self._transducer, self._locate = decoder, transducer, locate
        self._adapting_scorer = scorer if scorer and scorer.adapts else None
        self.weights, self.beam = weights, beam
        self._hotwords: Hotwords | None = None
        self._histories = Histories(history)

    @property
    def weights(self) -> Weights:
        """The fusion weights. Change them only between batches, or while no stream is open."""
        return self._weights

    @weights.setter
    def weights(self, weights: Weights) -> None:
        check_type("weights", weights, Weights)
        self._weights = weights or self._decoder.default_weights

    @property
    def beam(self) -> Beam:
        """How wide the search is. It may be set to a number of hypotheses."""
        return self._beam

    @beam.setter
    def beam(self, beam: int | Beam) -> None:
        self._beam = beam if isinstance(beam, Beam) else Beam(beam)

    @property
    def hotwords(self) -> Hotwords | None:
        """The phrases to favour in the batches and the streams that begin from now on."""
        return self._hotwords

    @hotwords.setter
    def hotwords(self, phrases: Hotwords | Phrases | None) -> None:
        self._hotwords = as_hotwords(phrases)

    def __call__(
        self,
        encoder_out: Any,
        encoder_out_lens: Any,
        ids: Iterable[Any] | None = None,
        *,
        return_timestamps: bool = False,
    ) -> list[list[int]] | DecodingResults:
        """Each utterance's token ids, as ``modified_beam_search`` gives them.

        Args:
            encoder_out: ``[utterances, frames, width]``: the encoder's output before the joiner's
                projection or, for a search without a model, CTC log-probabilities.
            encoder_out_lens: Each utterance's number of frames.
            ids: The batch's cuts, or their ids. With them an LM that adapts carries each
                document's history from utterance to utterance, and from batch to batch.
            return_timestamps: Return an object with ``hyps`` and ``timestamps``, as icefall does.
        """
        encoder_out = checked_batch(encoder_out)
        lengths = checked_lengths(encoder_out_lens, encoder_out)
        names, by_document = self._arrange(ids, len(lengths))
        documents = [Document([name], self._histories.start) for name in names]
        if by_document:
            documents = []
            for document, places in by_document.items():
                self._histories.announce(places)
                documents.append(Document([p.utterance for p in places], self._histories[document]))
        if self._transducer:
            batch = self._transducer.holding(encoder_out, lengths, self.weights, is_projected=False)
            with batch as addresses:
                best = self._search(dict(zip(names, addresses)), documents)
        else:
            extents = dict(zip(names, enumerate(lengths)))
            best = self._search(
                BestTokens(encoder_out, extents, self.weights, self.beam), documents
            )
        for document, places in by_document.items():
            self._histories[document] = best[places[-1].utterance].history
        hyps = [best[name].tokens for name in names]
        if not return_timestamps:
            return hyps
        scores = [best[name].nodes["log_prob"].tolist() for name in names]
        return DecodingResults([best[name].frames for name in names], hyps, scores)

    def advance(self, encoder_out: Any, streams: Sequence[Any]) -> None:
        """Search one chunk of each stream, in place of streaming_decode.py's search.

        Afterwards each stream's ``decoding_result()`` gives our best hypothesis so far, and the
        final one once the stream is ``done``.

        Args:
            encoder_out: ``[streams, frames, width]``, after the joiner's ``encoder_proj``.
            streams: icefall's ``DecodeStream`` objects, made for ``modified_beam_search``.
        """
        if not self._transducer:
            raise LmPluginError("icefall's streams need a transducer; give beam_search the model")
        encoder_out = checked_batch(encoder_out)
        if len(streams) != len(encoder_out):
            found = f"{len(streams)} streams need as many rows of encoder_out"
            raise LmPluginError(f"{found}, not {len(encoder_out)}")
        for stream in streams:
            if not isinstance(getattr(stream, "hyps", None), StreamHypotheses):
                stream.hyps = self._begin(stream)
        lengths = [encoder_out.shape[1]] * len(streams)
        with self._transducer.holding(
            encoder_out, lengths, self.weights, is_projected=True
        ) as rows:
            self._decoder.advance({each.hyps.stream: row for each, row in zip(streams, rows)})
        for stream in streams:
            if stream.done:
                self._end(stream.hyps)

    def words(self, tokens: Iterable[int]) -> list[str]:
        """The words that ``lm-plugin decode`` would write, after the map of spellings.

        Args:
            tokens: One utterance's token ids, such as ``hyps[0]``.
        """
        table = self._decoder.table
        return table.words(checked_token_ids(tokens, table.end))

    def reset(self, history: History | None = None) -> None:
        """Forget every document's history.

        Args:
            history: What documents start from after this.
        """
        self._histories = Histories(history)

    def _arrange(
        self, ids: Iterable[Any] | None, count: int
    ) -> tuple[list[str], dict[str, list[Place]]]:
        """A name for each utterance and, if history matters, each document's in reading order."""
        if ids is None:
            return [f"{row} of the batch" for row in range(count)], {}
        cuts = [ids] if isinstance(ids, str) else list(ids)
        if len(cuts) != count:
            raise LmPluginError(f"{count} utterances need as many ids, not {len(cuts)}")
        if not self._adapting_scorer:
            return [f"{getattr(cut, 'id', cut)} (row {row})" for row, cut in enumerate(cuts)], {}
        places = list(map(self._locate, cuts))
        names = [place.utterance for place in places]
        if len(set(names)) < count:
            twice = next(name for name in names if names.count(name) > 1)
            raise LmPluginError(f"{twice} is in the batch twice; give each utterance its own id")
        groups = itertools.groupby(sorted(places), key=lambda place: place.document)
        return names, {document: list(own) for document, own in groups}

    def _search(
        self, frames: Mapping[str, Array], documents: Sequence[Document]
    ) -> dict[str, FinishedHypothesis]:
        found = self._decoder.search(frames, documents, self.weights, self.beam, self.hotwords)
        return {name: hypotheses[0] for name, hypotheses in found.items()}

    def _begin(self, stream: Any) -> StreamHypotheses:
        assert self._transducer
        if not hasattr(stream, "hyps"):
            cure = "run with --decoding-method modified_beam_search"
            raise LmPluginError(f"this stream was made for another search; {cure}")
        document, history = None, self._histories.start
        if self._adapting_scorer:
            place = self._locate(stream.id)
            self._histories.announce([place])
            document, history = place.document, self._histories[place.document]
        own = self._decoder.stream(self.weights, self.beam, history=history, hotwords=self.hotwords)
        return StreamHypotheses(own, self._transducer.networks.start_context, document, history)

    def _end(self, hypotheses: StreamHypotheses) -> None:
        best, document = hypotheses.finish(), hypotheses.document
        if document is None or not self._adapting_scorer:
            return
        if self._histories[document] is hypotheses.history:
            self._histories[document] = best.history
            return
        self._histories.warn_once(
            "overlap",
            f"utterances of {document} were streamed side by side, so each had the history of "
            "only those that had ended; for all of it, run with --num-decode-streams 1",
        )
        words = self._decoder.table.units(best.tokens)
        self._histories[document] = self._adapting_scorer.read([words], self._histories[document])
