"""The boost of a hotword that was given none. Each of its words gets

    per letter · min(letters, 12) + lm_scale · max(cost − cost of a rare word, 0),

where the cost is −log P(word). A long word is seldom heard by mistake, so it can take more. The
second term hands back what the LM charges for rarity: a name that the LM has never seen becomes as
likely as a word that is only rare, while a common word, which needs no help, gets none from it.
docs/hotwords.md says how the constants were chosen.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from lm_plugin.models.protocol import StaticModel
from lm_plugin.scoring.scorer import Scorer, model_of
from lm_plugin.text.tokens.markers import HAN_OR_KANA
from lm_plugin.text.tokens.table import TokenTable
from lm_plugin.text.vocabulary import UNKNOWN

# With an LM of words and with none, for tokens that are subwords and for tokens that are letters.
# A model of letters has sharper scores, so it takes a larger boost to change its mind.
_PER_LETTER_OF_SUBWORDS, _PER_LETTER_OF_LETTERS = (0.35, 0.6), (0.55, 0.85)
#: A table of no more tokens than this is taken to be one of letters.
MOST_TOKENS_OF_AN_ALPHABET = 100
_MOST_LETTERS_A_WORD = 12
# One Han or kana character says about as much as this many letters.
_LETTERS_PER_CHARACTER = 3
# That of a word that comes once in 22,000.
_RARE_COST = 10.0
# An unknown word costs about this much, plus so much a letter. All costs are capped.
_UNKNOWN_COST, _COST_PER_LETTER, _MOST_COST = 6.0, 2.5, 22.0


def default_boosts(
    phrases: Sequence[str], table: TokenTable, lm: StaticModel | None, lm_scale: float
) -> list[float]:
    """A boost for each phrase. The table's tokens must be able to spell them."""
    is_alphabet = table.end <= MOST_TOKENS_OF_AN_ALPHABET
    with_lm, alone = _PER_LETTER_OF_LETTERS if is_alphabet else _PER_LETTER_OF_SUBWORDS
    if lm is None or lm_scale <= 0 or table.unit == "token":
        return [alone * _letters(phrase) for phrase in phrases]
    lm_words = functools.cache(table.lm_words)
    split = [[word for own in phrase.split() for word in lm_words(own)] for phrase in phrases]
    costs = _costs(lm, sorted({word for words in split for word in words}))
    return [
        with_lm * _letters(phrase)
        + lm_scale * sum(max(costs[word] - _RARE_COST, 0.0) for word in words)
        for phrase, words in zip(phrases, split)
    ]


def _letters(phrase: str) -> int:
    characters = 0 if phrase.isascii() else len(HAN_OR_KANA.findall(phrase))
    words = (HAN_OR_KANA.sub(" ", phrase) if characters else phrase).split()
    return _LETTERS_PER_CHARACTER * characters + sum(
        min(len(w), _MOST_LETTERS_A_WORD) for w in words
    )


def _costs(lm: StaticModel, words: Sequence[str]) -> dict[str, float]:
    """−log P(word), with no context."""
    if not words:
        return {}
    model = model_of(Scorer(lm, static=True))
    ids, state = model.vocabulary.ids(words), model.start(sentence_start=False)[None]
    if model is lm:
        known = -lm.unigram_log_probs[ids].astype(float)
    else:
        known = -model.peek(state, np.zeros(len(ids), dtype=np.int64), ids)
    unknown = _UNKNOWN_COST + _COST_PER_LETTER * np.array(list(map(_letters, words)))
    return dict(zip(words, np.where(ids == UNKNOWN, unknown, known).clip(max=_MOST_COST).tolist()))
