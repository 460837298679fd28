"""Adapting each utterance to what a first pass recognised around it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer, Sentence
from lm_plugin.text.lines import split_words

# Neither the topics nor the cache remember more.
_WINDOW_WORDS = 600


def surrounding_histories(
    scorer: Scorer, sentences: Sequence[Sentence], history: History | None = None
) -> list[History]:
    """For each sentence of a document, the history of having read those before and after it.

    They are read from the farthest to the nearest, as recent words count most. The sentence itself
    is left out, or the cache would vote for the first pass's own errors.
    """
    split = [split_words(each) if isinstance(each, str) else each for each in sentences]
    return [
        scorer.read(list(_nearest_first(split, index))[::-1], history)
        for index in range(len(split))
    ]


def _nearest_first(sentences: Sequence[Sequence[str]], index: int) -> Iterator[Sequence[str]]:
    words = 0
    for distance in range(1, len(sentences)):
        for other in (index - distance, index + distance):
            if 0 <= other < len(sentences):
                yield sentences[other]
                words += len(sentences[other]) + 1
        if words >= _WINDOW_WORDS:
            return
