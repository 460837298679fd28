"""How a search weighs its models, and how wide it is."""

from __future__ import annotations

import dataclasses
import math
import numbers

from lm_plugin.base.errors import LmPluginError

WIDEST_BEAM = 4096
# Far below this, float32's rounding could drop even the best hypothesis.
_LEAST_THRESHOLD = 0.01
MOST_RECOMBINED_WORDS = 64


@dataclasses.dataclass(frozen=True)
class Weights:
    """Each token adds to a hypothesis' acoustic score

        lm_scale · log P_lm + token_bonus − ilm_scale · log P_ilm − lodr_scale · log P_lodr

    where ``ilm`` is a transducer's internal LM and ``lodr`` a low-order stand-in for it.
    Whatever is not given is 0; ``Decoder.default_weights`` has the usual values.

    Args:
        lm_scale: The weight of the LM.
        token_bonus: Added for each token. It offsets the LM's cost, which would cause deletions.
        ilm_scale: How much of a transducer's internal LM is subtracted.
        lodr_scale: How much of the LODR model is subtracted. Positive, where icefall's is negative.
        blank_penalty: Taken off the blank's logit.
        word_bonus: Added for each word, or in Chinese and Japanese for each character.

    >>> lm_plugin.Weights(lm_scale=0.5, word_bonus=1.0).token_bonus
    0.0
    """

    lm_scale: float = 0.0
    token_bonus: float = 0.0
    ilm_scale: float = 0.0
    lodr_scale: float = 0.0
    blank_penalty: float = 0.0
    word_bonus: float = 0.0

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise LmPluginError(f"{name} must be a finite number, not {value!r}")
        if self.lodr_scale < 0:
            raise LmPluginError("lodr_scale is subtracted, so drop the minus sign that icefall has")


@dataclasses.dataclass(frozen=True)
class Beam:
    """How many hypotheses a search keeps, and which.

    Args:
        size: The hypotheses kept after each frame.
        candidates: What the LM scores in each frame, before the cut. For a transducer, that many
            pairs of a hypothesis and a token (4 · ``size`` by default); for CTC, that many tokens
            (``size``).
        threshold: A hypothesis this far below the best, in natural logs, is dropped.
        recombine: Of hypotheses whose last so many words are the same, only the best is kept.
            0 keeps all.
        length_norm: Make the final choice by score per token, as icefall does.

    >>> lm_plugin.Beam.like_icefall(4, transducer=False)
    Beam(size=4, candidates=4, threshold=inf, recombine=0, length_norm=False)
    """

    size: int = 32
    candidates: int | None = None
    threshold: float = 7.0
    recombine: int = 3
    length_norm: bool = False

    def __post_init__(self) -> None:
        check_count("the beam size", self.size, 1, WIDEST_BEAM)
        if self.candidates is not None:
            check_count("candidates", self.candidates, 1, 16 * WIDEST_BEAM)
        check_count("recombine", self.recombine, 0, MOST_RECOMBINED_WORDS)
        if not isinstance(self.threshold, numbers.Real) or not self.threshold >= _LEAST_THRESHOLD:
            allowed = f"at least {_LEAST_THRESHOLD}, or inf for none"
            raise LmPluginError(f"the beam's threshold must be {allowed}, not {self.threshold!r}")

    @staticmethod
    def like_icefall(size: int, transducer: bool = True) -> Beam:
        """The settings that give icefall's own hypotheses.

        Args:
            size: icefall's ``beam``.
            transducer: Follow ``modified_beam_search``, or else ``ctc_prefix_beam_search``.
        """
        return Beam(size, size, math.inf, recombine=0, length_norm=transducer)


def default_weights(transducer: bool, lm: bool, lodr: bool = False) -> Weights:
    """docs/decoding.md says how these were chosen."""
    if not lm:
        return Weights()
    if lodr and transducer:
        return Weights(lm_scale=0.4, token_bonus=0.4, lodr_scale=0.1)
    if lodr:
        return Weights(lm_scale=0.55, token_bonus=0.4, lodr_scale=0.2)
    if transducer:
        return Weights(lm_scale=0.5, token_bonus=0.5, ilm_scale=0.23)
    return Weights(lm_scale=0.55, token_bonus=0.8)


def check_count(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise LmPluginError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
