"""What every adapter shares: a scorer, the document's history, and a cache of repeated steps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.lines import split_words
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_table

# A search repeats a step within a few frames or never, so a small cache is enough.
_CACHED_STEPS = 4096


class Adapter:
    """The base of the objects that go into other people's decoders.

    Those decoders do not say which utterance a hypothesis belongs to, so every hypothesis starts
    from the same :attr:`history`.
    """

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
        """Add to the history.

        Args:
            recognised: One utterance's token ids, or a text with a sentence a line. For a model
                of tokens, the text has a space between tokens.
        """
        if not isinstance(recognised, str):
            tokens = checked_token_ids(recognised, self.scorer.end)
            sentences = [table_of(self.scorer).units(tokens)]
        else:
            table = self.scorer.vocabulary
            of_words = isinstance(table, TokenTable) and table.unit != "token"
            split = table_of(self.scorer).lm_words if of_words else split_words
            sentences = list(filter(None, map(split, recognised.splitlines())))
        self.history = self.scorer.read(sentences, self.history)

    def words(self, tokens: Iterable[int]) -> list[str]:
        """The words that an utterance's token ids spell, after the map of spellings.

        Args:
            tokens: The ids, such as ``hyps[0]``.
        """
        return table_of(self.scorer).words(checked_token_ids(tokens, self.scorer.end))


class CachedSteps:
    """``call(state, id)`` is ``step`` behind an LRU cache, which pickling leaves out."""

    def __init__(self, step: Callable[[Any, int], tuple[float, Any]]) -> None:
        self.call = functools.lru_cache(_CACHED_STEPS)(step)

    def __reduce__(self) -> tuple[Any, ...]:
        return CachedSteps, (self.call.__wrapped__,)


def checked(scorer: Scorer) -> Scorer:
    if not isinstance(scorer, Scorer):
        cure = "make one with lm_plugin.Scorer(lm_plugin.load(path))"
        raise LmPluginError(f"expected a Scorer, not {type(scorer).__name__}; {cure}")
    return scorer


def checked_token_ids(tokens: Iterable[int], token_count: int) -> list[int]:
    try:
        ids = [int(token) for token in tokens]
    except (TypeError, ValueError, RuntimeError):
        raise LmPluginError("expected one utterance's token ids, such as hyps[0]") from None
    if ids and not 0 <= min(ids) <= max(ids) < token_count:
        raise LmPluginError(f"token ids must be from 0 to {token_count - 1}")
    return ids


def foreign_token(token: int, scorer: Scorer) -> LmPluginError:
    found = f"the search gave token {token}, but the table has only {scorer.end}"
    return LmPluginError(f"{found}; use the model's own tokens")


def over_tokens(
    scorer: Scorer, tokens: Tokens, spellings: Spellings | None = None, blank: int | None = None
) -> Scorer:
    """:meth:`Scorer.over_tokens`, unless the scorer is over these tokens already."""
    own, table = checked(scorer).vocabulary, token_table(tokens, blank)
    if spellings is None and isinstance(own, TokenTable) and own.same_tokens(table):
        return scorer
    return scorer.over_tokens(table, spellings)


def table_of(scorer: Scorer) -> TokenTable:
    if not isinstance(table := scorer.vocabulary, TokenTable):
        raise LmPluginError("this adapter has no token table; give it text, not token ids")
    return table


def order_of(scorer: Scorer) -> int:
    """The n-gram order, or for another family one more than the words that its state holds."""
    return getattr(scorer.lm, "order", scorer.lm.state_width + 1)


@functools.cache
def with_base(adapter: Any, base: Any) -> Any:
    """A class that derives from both ``adapter`` and ``base``, a decoder's own LM class.

    It is made at run time, so that the decoder's package is imported only when it is used.
    """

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
