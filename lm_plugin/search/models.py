"""The acoustic model and the LMs of a decoder, fitted to one token table."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.automaton import SpellingAutomaton, word_counter
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, compile_hotwords
from lm_plugin.scoring.scorer import Scorer, stored_weights
from lm_plugin.search.beam_search import BeamSearch, Setup
from lm_plugin.search.ctc import CtcSearch
from lm_plugin.search.numpy_transducer import NumpyTransducerSearch
from lm_plugin.search.posteriors import WordBreaks
from lm_plugin.search.predictions import Predictions, Transducer, output_size
from lm_plugin.search.settings import (
    MOST_RECOMBINED_WORDS,
    WIDEST_BEAM,
    Beam,
    Weights,
    check_count,
    default_weights,
)
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, Spellings, spelling_map
from lm_plugin.text.tokens.notices import check_spellings
from lm_plugin.text.tokens.table import TokenTable, token_error, token_table

#: From a setup and a batch size to a search.
SearchMaker = Callable[[Setup, int], BeamSearch]

_HOTWORD_LISTS_KEPT = 8


class Request(NamedTuple):
    """The settings of one call or one stream, after they have been checked."""

    weights: Weights
    beam: Beam
    nbest: int
    hotwords: Hotwords | None


class _Fitted(NamedTuple):
    """The first fields of a :class:`Setup`: those that no request changes."""

    table: TokenTable
    breaks: WordBreaks
    scorer: Scorer | None
    lodr: Scorer | None


class SearchModels:
    """Takes the arguments of :class:`lm_plugin.Decoder`, and makes searches from them.

    Only CTC output itself may tell that a table lacks the blank or has tokens to spare, so the LMs
    are fitted again if the frames turn out to have another width than the table.
    """

    def __init__(
        self,
        acoustic: Any,
        scorer: Scorer | None,
        spellings: Spellings | None,
        lodr: Scorer | None,
        blank: int | None,
    ) -> None:
        check_type("scorer", scorer, Scorer)
        check_type("lodr", lodr, Scorer)
        if lodr and not scorer:
            raise LmPluginError("LODR corrects an LM's fusion, so it needs that LM too")
        if blank is not None:
            check_count("blank", blank, 0, 2**31)
        self.acoustic, self.scorer, self.lodr = acoustic, scorer, lodr
        self.spellings = None if spellings is None else spelling_map(spellings)
        self.transducer: Transducer | None = getattr(acoustic, "transducer", None)
        self.is_transducer = bool(self.transducer) or hasattr(acoustic, "new_search")
        self.default_weights = default_weights(self.is_transducer, bool(scorer), bool(lodr))
        kind = "transducer" if self.is_transducer else "ctc"
        stored = stored_weights(scorer, kind, self.default_weights)
        if bool(stored.lodr_scale) == bool(lodr):
            self.default_weights = stored
        is_model = hasattr(acoustic, "tokens") and not callable(acoustic.tokens)
        self._tokens = acoustic.tokens if is_model else acoustic
        self._blank = getattr(acoustic, "blank", None) if blank is None and is_model else blank
        width = output_size(self.transducer) if self.transducer else None
        self._table = token_table(self._tokens, self._blank, width)
        self._by_width: dict[int, _Fitted] = {}
        self._stream_makers: dict[bool, SearchMaker] = {}
        self._automata = functools.lru_cache(_HOTWORD_LISTS_KEPT)(self._compile)
        if self._table.blank is not None or self.is_transducer:
            self._fitted(None)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_automata": None, "_stream_makers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._automata = functools.lru_cache(_HOTWORD_LISTS_KEPT)(self._compile)

    @property
    def adapts(self) -> bool:
        return bool(self.scorer and self.scorer.adapts)

    def request(
        self, weights: Weights | None, beam: Beam | None, nbest: int, hotwords: Hotwords | None
    ) -> Request:
        """Fill in the defaults, and refuse the settings that these models cannot use."""
        check_type("weights", weights, Weights)
        check_type("beam", beam, Beam)
        weights, beam = weights or self.default_weights, beam or Beam()
        for name, needs, has in (
            ("lm_scale", "an LM", self.scorer),
            ("ilm_scale", "a transducer", self.is_transducer),
            ("lodr_scale", "a LODR model", self.lodr),
        ):
            if getattr(weights, name) and not has:
                raise LmPluginError(f"{name} needs {needs}; give one, or leave {name} at 0")
        check_count("nbest", nbest, 1, WIDEST_BEAM)
        if nbest > 1:
            # Recombination throws away just the alternatives that a list is for.
            beam = dataclasses.replace(beam, size=max(beam.size, nbest), recombine=0)
        return Request(weights, beam, nbest, hotwords)

    def check_history(self, history: History | None) -> None:
        """Refuse a history that the LM cannot start from."""
        if self.scorer:
            self.scorer.start(history)
        elif history is not None:
            raise LmPluginError("a history is for an LM that adapts; give one, or leave it out")

    def setup(self, request: Request, width: int | None) -> Setup:
        """``width`` is the number of columns of the frames, where any have been seen."""
        fitted = self._fitted(None if self.is_transducer else width)
        automata, beam = [], request.beam
        if request.hotwords:
            automata.append(
                self._automata(request.hotwords, fitted.table.end, request.weights.lm_scale)
            )
        if request.hotwords and beam.recombine:
            # Hypotheses that are at different places in a phrase must not be recombined.
            words = min(max(beam.recombine, request.hotwords.most_words), MOST_RECOMBINED_WORDS)
            beam = dataclasses.replace(beam, recombine=words)
        if request.weights.word_bonus:
            automata.append(word_counter(fitted.table.lm_pieces, request.weights.word_bonus))
        return Setup(*fitted, tuple(automata), request.weights, beam)

    def search_maker(self, weights: Weights) -> SearchMaker:
        """Its searches use one cache of the transducer's predictions between them."""
        if hasattr(self.acoustic, "new_search"):
            return self.acoustic.new_search
        if not self.transducer:
            return CtcSearch
        assert self._table.blank is not None
        predictions = Predictions(self.transducer, self._table.blank, bool(weights.ilm_scale))
        return functools.partial(NumpyTransducerSearch, predictions=predictions)

    def stream_search(self, setup: Setup, batch_size: int) -> BeamSearch:
        """A search for streams. All of those use one cache of predictions, which is kept."""
        key = bool(setup.weights.ilm_scale)
        if key not in self._stream_makers:
            self._stream_makers[key] = self.search_maker(setup.weights)
        return self._stream_makers[key](setup, batch_size)

    @property
    def table(self) -> TokenTable:
        """The table that was last fitted to the LM, or else the one that was given."""
        return [self._table, *(fitted.table for fitted in self._by_width.values())][-1]

    def _compile(self, hotwords: Hotwords, width: int, lm_scale: float) -> SpellingAutomaton:
        lm = self.scorer.lm if self.scorer else None
        return compile_hotwords(hotwords, self._by_width[width].table, lm, lm_scale)

    def _fitted(self, width: int | None) -> _Fitted:
        if (width or self._table.end) in self._by_width:
            return self._by_width[width or self._table.end]
        table = self._table
        if width not in (None, table.end):
            try:
                table = token_table(self._tokens, self._blank, width)
            except LmPluginError:
                # The search will refuse these frames, and say which utterance they are.
                if table.blank is None:
                    raise
                return self._fitted(None)
        if table.blank is None:
            cure = "name it <blk>, or give its id with --blank ID (blank=ID in Python)"
            raise token_error(self._tokens, f"has no blank; {cure}")
        return self._by_width.setdefault(table.end, self._fit(table))

    def _fit(self, table: TokenTable) -> _Fitted:
        scorer = self.scorer and self.scorer.over_tokens(table, self.spellings)
        lodr = self.lodr and self.lodr.over_tokens(table, self.spellings)
        if scorer:
            assert isinstance(scorer.vocabulary, TokenTable)
            table = scorer.vocabulary
        else:
            own = self.spellings
            table = table.with_spellings(
                DEFAULT_SPELLINGS if own is None else check_spellings(table, own)
            )
        return _Fitted(table, WordBreaks.of(table.pieces), scorer, lodr)


def check_type(name: str, value: object, kind: type) -> None:
    if value is not None and not isinstance(value, kind):
        found = type(value).__name__
        raise LmPluginError(f"{name} must be an lm_plugin.{kind.__name__}(...), not {found}")
