"""Choosing the topics' default strength and update rate on dev text."""

from __future__ import annotations

import functools

from lm_plugin.adapt.settings import Settings
from lm_plugin.adapt.topics import Topics
from lm_plugin.base.progress import progress, status
from lm_plugin.evaluate.perplexity import Documents, perplexity_of
from lm_plugin.models.protocol import StaticModel
from lm_plugin.scoring.scorer import Scorer

_RATES = (0.0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, 0.11, 0.15, 0.2)
_STRENGTHS = (0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 1.0)


def tune_topics(lm: StaticModel, topics: Topics, documents: Documents) -> Topics:
    """The same topics, with the defaults that give the documents their lowest perplexity.

    It walks downhill on a grid, from the defaults that they have.
    """
    with progress("Tuning", unit="setting") as bar:

        @functools.cache
        def measure(settings: Settings) -> float:
            bar.update()
            scorer = Scorer(
                lm, topics, strength=settings.strength, update_rate=settings.update_rate
            )
            return perplexity_of(scorer, documents).perplexity

        best = topics.settings
        while (better := min([best, *_neighbours(best)], key=measure)) != best:
            best = better
    change = f"{measure(topics.settings):.2f} to {measure(best):.2f}"
    status(f"Strength {best.strength}, update rate {best.update_rate}: perplexity from {change}")
    return topics.with_defaults(best.strength, best.update_rate)


def _neighbours(settings: Settings) -> list[Settings]:
    return [
        *(settings.changed(strength=value) for value in _beside(settings.strength, _STRENGTHS)),
        *(settings.changed(update_rate=value) for value in _beside(settings.update_rate, _RATES)),
    ]


def _beside(value: float, grid: tuple[float, ...]) -> list[float]:
    below, above = [each for each in grid if each < value], [each for each in grid if each > value]
    return below[-1:] + above[:1]
