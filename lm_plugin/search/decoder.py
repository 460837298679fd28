"""Decoding utterances and streams, with or without a language model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lm_plugin.acoustic.matrices import by_utterance
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases, as_hotwords
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.batch import search_all
from lm_plugin.search.documents import Document, Found, Job
from lm_plugin.search.endpoints import EndpointRule, endpoint_rules
from lm_plugin.search.finished import only_best
from lm_plugin.search.models import Request, SearchModels
from lm_plugin.search.notices import StreamNotices
from lm_plugin.search.passes import decode_documents, setup_for
from lm_plugin.search.reading import read_pieces
from lm_plugin.search.results import Transcriber
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.search.streams import Stream, accept_frames, accept_samples
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable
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
        self._notices = StreamNotices(self._models, writes_text=False)
        #: The weights that are used where none are given. They depend on the kinds of model.
        self.default_weights = self._models.default_weights
        #: Whether the search is a transducer's, or else CTC.
        self.is_transducer = self._models.is_transducer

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
        lengths: Any = None,
        ids: Sequence[str] | None = None,
        endpoints: bool | Iterable[EndpointRule] | None = None,
    ) -> list[NbestList]:
        """A list of hypotheses for each utterance, in reading order.

        A result depends neither on ``threads`` nor on the other documents in ``frames``.

        Args:
            frames: A ``[frames, width]`` array or tensor for each utterance id: CTC
                log-probabilities or logits, or a transducer's projected encoder output. A list of
                those, a padded batch or the output of a transformers model will do too.
            weights: The fusion weights, or else :attr:`default_weights`.
            beam: How wide the search is.
            nbest: The most different texts to return for an utterance.
            documents: Each utterance's document, in reading order, if the ids do not tell. An LM
                that adapts carries a history from one utterance of a document to the next.
            history: What every document starts from.
            two_pass: Decode again, adapted to what was recognised around each utterance.
            threads: The most cores to use; by default all.
            hotwords: Phrases to favour: a list, a dict with boosts, a file or :class:`Hotwords`.
            lengths: Each utterance's number of frames, for a padded batch.
            ids: The utterances' ids, where ``frames`` is no mapping. By default "0", "1", ….
            endpoints: Search each utterance as a stream that is cut at pauses, and join the
                results: True, False or a list of :class:`EndpointRule`. By default that is done
                for those of over 3,000 frames, unless ``nbest`` is above 1.
        """
        frames = by_utterance(frames, lengths, ids)
        if threads is not None and threads < 1:
            raise LmPluginError(f"the number of threads must be at least 1, not {threads}")
        request = self._request(weights, beam, nbest, hotwords)
        if two_pass and not self._models.adapts:
            raise LmPluginError("a second pass only helps a model that adapts; add topics or cache")
        rules = None if endpoints is None else endpoint_rules(endpoints)
        if rules and nbest > 1:
            raise LmPluginError(
                "an n-best list is of a whole utterance, so leave out the endpoints"
            )
        documents = documents or getattr(frames, "documents", None)
        if self._models.adapts:
            groups = documents_to_adapt(frames, documents)
        else:
            groups = [[name] for own in group_documents(frames, documents).values() for name in own]
        if not groups:
            return []
        to_search = [Document(group, history) for group in groups]
        return decode_documents(
            self._transcriber, request, frames, to_search, rules, two_pass, threads
        )

    def stream(
        self,
        weights: Weights | None = None,
        beam: Beam | None = None,
        *,
        nbest: int = 1,
        history: History | None = None,
        hotwords: Hotwords | Phrases | None = None,
        endpoints: bool | Iterable[EndpointRule] = False,
        name: str = "stream",
    ) -> Stream:
        """A :class:`Stream`, which takes one source's frames or audio as they arrive.

        Args:
            weights: As for :meth:`decode`.
            beam: As for :meth:`decode`.
            nbest: As for :meth:`decode`.
            history: What the first utterance starts from.
            hotwords: As for :meth:`decode`.
            endpoints: End utterances at pauses: True for sherpa-onnx's rules, or a list of
                :class:`EndpointRule`. By default only ``finish`` ends one.
            name: Its utterances get the ids ``name-1``, ``name-2`` and so on.
        """
        request = self._request(weights, beam, nbest, hotwords)
        stream = Stream(self._transcriber, request, endpoint_rules(endpoints), name)
        stream.history = history
        return stream

    def advance(self, chunks: Mapping[Stream, Any]) -> dict[Stream, list[NbestList]]:
        """``accept`` for many streams, with one batch for all that have the same settings.

        Args:
            chunks: Each stream's new frames. Their numbers may differ.
        """
        return accept_frames(_by_stream(chunks))

    def advance_audio(
        self, chunks: Mapping[Stream, Any], sample_rate: int = 16000
    ) -> dict[Stream, list[NbestList]]:
        """``accept_audio`` for many streams, in the same way.

        Args:
            chunks: Each stream's new samples.
            sample_rate: In Hz.
        """
        return accept_samples(_by_stream(chunks), sample_rate)

    @property
    def table(self) -> TokenTable:
        """The acoustic model's tokens, with the spellings that the output has."""
        return self._models.table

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
        setup = setup_for(self._models, request, frames, documents)[0]
        found = search_all(self._models, setup, Job(frames, only_best), documents, threads=1)
        for name, (best,) in found.items():
            if self._notices.wants_frames:
                self._notices.see_frames(setup, next(read_pieces(frames, name)))
            self._notices.see_result(setup, best)
        return found

    def _request(
        self,
        weights: Weights | None,
        beam: Beam | None,
        nbest: int,
        hotwords: Hotwords | Phrases | None,
    ) -> Request:
        weights = self.default_weights if weights is None else weights
        return self._models.request(weights, beam, nbest, as_hotwords(hotwords))


def _by_stream(chunks: Mapping[Stream, Any]) -> Mapping[Stream, Any]:
    if not isinstance(chunks, Mapping) or not all(isinstance(each, Stream) for each in chunks):
        raise LmPluginError("give a dict from each stream to its chunk, like {stream: chunk}")
    return chunks
