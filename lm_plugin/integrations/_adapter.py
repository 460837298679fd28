"""What every adapter shares: a scorer, the document's history, and a memory of repeated steps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.lines import split_words
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_symbols

# A search repeats a step within a few frames or never, and a small memory stays in the CPU's cache.
_REMEMBERED_STEPS = 4096


class Adapter:
    """No decoder says which utterance a hypothesis is of, so all start from one :attr:`history`."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = checked(scorer)
        self.history = None

    @property
    def history(self) -> History | None:
        """What the next search starts from. Set it to ``None`` when a new document begins."""
        return self._history

    @history.setter
    def history(self, history: History | None) -> None:
        if history is not None and not isinstance(history, History):
            raise LmPluginError(f"expected a History, not {history!r:.40}; give text to read()")
        self._start, self._history = self.scorer.start(history), history

    def read(self, recognised: str | Iterable[int]) -> None:
        """Add to the history: an utterance's token ids, or lines written as the LM's text is."""
        if not isinstance(recognised, str):
            sentences = [table_of(self.scorer).units(self._token_ids(recognised))]
        else:
            table = self.scorer.vocabulary
            of_words = isinstance(table, TokenTable) and table.unit != "token"
            spellings = table_of(self.scorer).spellings if of_words else {}
            lines = filter(None, map(split_words, recognised.splitlines()))
            sentences = [[spellings.get(word, word) for word in line] for line in lines]
        self.history = self.scorer.read(sentences, self.history)

    def words(self, tokens: Iterable[int]) -> list[str]:
        """The words that token ids spell, as the LM spells them."""
        return table_of(self.scorer).words(self._token_ids(tokens))

    def _token_ids(self, tokens: Iterable[int]) -> list[int]:
        try:
            ids = [int(token) for token in tokens]
        except (TypeError, ValueError):
            raise LmPluginError("expected one utterance's token ids, such as hyps[0]") from None
        if ids and not 0 <= min(ids) <= max(ids) < self.scorer.end:
            raise LmPluginError(f"token ids must be from 0 to {self.scorer.end - 1}")
        return ids


class Remembered:
    """``call(state, id)`` is ``step``, with its latest results kept, but not pickled."""

    def __init__(self, step: Callable[[Any, int], tuple[float, Any]]) -> None:
        self.call = functools.lru_cache(_REMEMBERED_STEPS)(step)

    def __reduce__(self) -> tuple[Any, ...]:
        return Remembered, (self.call.__wrapped__,)


def checked(scorer: Scorer) -> Scorer:
    if not isinstance(scorer, Scorer):
        cure = "make one with lm_plugin.Scorer(lm_plugin.load(path))"
        raise LmPluginError(f"expected a Scorer, not {type(scorer).__name__}; {cure}")
    return scorer


def over_tokens(scorer: Scorer, tokens: Tokens, spellings: Spellings | None = None) -> Scorer:
    """:meth:`Scorer.over_tokens`, unless the scorer is over these tokens already."""
    table, symbols = checked(scorer).vocabulary, token_symbols(tokens)
    if spellings is None and isinstance(table, TokenTable) and table.symbols == symbols:
        return scorer
    return scorer.over_tokens(symbols, spellings)


def table_of(scorer: Scorer) -> TokenTable:
    if not isinstance(table := scorer.vocabulary, TokenTable):
        raise LmPluginError("this adapter has no token table; give it text, not token ids")
    return table


def order_of(scorer: Scorer) -> int:
    """The n-gram order, or for another family one more than the words that its state holds."""
    return getattr(scorer.lm, "order", scorer.lm.state_width + 1)


@functools.cache
def with_base(adapter: Any, base: Any) -> Any:
    """An adapter as a subclass of a decoder's own class, which is imported only when needed."""

    def __init__(self: Any, *arguments: Any) -> None:
        base.__init__(self)
        adapter.__init__(self, *arguments)
        self._arguments = arguments

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return _made_again, (adapter, base, self._arguments, self.history)

    members = {"__init__": __init__, "__reduce__": __reduce__}
    return type(base)(adapter.__name__, (adapter, base), members)


def _made_again(
    adapter: Any, base: Any, arguments: tuple[Any, ...], history: History | None
) -> Adapter:
    made = with_base(adapter, base)(*arguments)
    made.history = history
    return made
