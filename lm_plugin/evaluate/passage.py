"""A picture of adaptation at work: the topic weights word by word, and what each word gained."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require
from lm_plugin.base.files import PathLike, writing
from lm_plugin.evaluate.perplexity import tokens_of, word_scores
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer

#: More words than this cannot be read in one picture.
MAX_WORDS = 100
_FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which the colour-blind can tell apart.
_TOPIC_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442")
_GAIN_COLOUR, _LOSS_COLOUR = "#009e73", "#d55e00"


class Passage(NamedTuple):
    words: list[str]
    #: float64 [words]: the bits that each word gained over the static model.
    gains: Array
    #: float32 [words, topics]: the topic weights after each word.
    topic_weights: Array


def follow_passage(
    scorer: Scorer, sentences: Sequence[str], history: History | None = None
) -> Passage:
    """Adaptation over the first :data:`MAX_WORDS` words."""
    opening = sentences[:MAX_WORDS]
    words = tokens_of(opening)[:MAX_WORDS]
    gains = (
        word_scores(scorer, [opening], history)[1] - word_scores(Scorer(scorer.lm), [opening])[1]
    )
    state, weights = scorer.start(history), []
    for word in words:
        state = scorer.step(state, word)[1]
        weights.append(scorer.mixture(state))
    return Passage(words, gains[: len(words)] / math.log(2), np.array(weights))


def check_picture(path: PathLike) -> str:
    """The image format that the name asks for, if it can be drawn."""
    require("matplotlib", "drawing a passage", "plot")
    image_format = Path(path).suffix[1:].lower()
    if image_format not in _FORMATS:
        raise file_error(path, "is not a picture's name; end it in .png, .svg or .pdf")
    return image_format


def draw_passage(passage: Passage, topic_words: Sequence[Sequence[str]], path: PathLike) -> None:
    """With no ``topic_words``, as for the cache alone, only the gains are drawn."""
    image_format = check_picture(path)
    import matplotlib
    from matplotlib.figure import Figure

    size = max(0.125 * len(passage.words) + 1, 9), 7.5 if topic_words else 4
    # Words are the user's text, in which a dollar sign is not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=size, layout="constrained")
        panels = figure.subplots(2 if topic_words else 1, sharex=True, squeeze=False)[:, 0]
        if topic_words:
            _draw_topics(panels[0], passage.topic_weights, topic_words)
        _draw_gains(panels[-1], passage)
        with writing(path) as stream:
            figure.savefig(stream, format=image_format, dpi=110)


def _draw_topics(axes: Any, weights: Array, topic_words: Sequence[Sequence[str]]) -> None:
    shown = np.argsort(-weights.mean(axis=0))[: len(_TOPIC_COLOURS)]
    labels = [" ".join(topic_words[topic][:4]) for topic in shown]
    bands = axes.stackplot(range(len(weights)), weights[:, shown].T, colors=_TOPIC_COLOURS)
    axes.legend(bands, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    axes.set_ylabel(f"Weights of the {len(shown)} main topics, of {weights.shape[1]}")


def _draw_gains(axes: Any, passage: Passage) -> None:
    words, gains = passage.words, passage.gains
    axes.bar(range(len(words)), gains, color=np.where(gains >= 0, _GAIN_COLOUR, _LOSS_COLOUR))
    axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set_xticks(range(len(words)), words, rotation=90, fontsize=7.5)
    axes.set(xlim=(-1, len(words)), ylabel="Bits gained over the static model")
    axes.set_title(f"{gains.sum():+.1f} bits in {len(words)} words", loc="left", fontsize=10)
