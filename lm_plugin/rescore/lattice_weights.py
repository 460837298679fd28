"""How the paths of a lattice are weighed, and how many of them are kept."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError
from lm_plugin.rescore.lattice import Lattice


class PathWeights(NamedTuple):
    """A path scores acoustic + lm_scale · log P + the bonuses + graph_scale · graph."""

    lm_scale: float
    graph_scale: float
    #: For each label, whether labels are words or tokens.
    label_bonus: float
    #: For each word that the labels spell, if they are tokens.
    spelt_word_bonus: float


@dataclass(frozen=True)
class LatticeSettings:
    """A weight that is left as ``None`` is the lattice's own.

    The graph scores are dropped by default. Given the old LM, they lose its part, and the rest is
    weighted like the new LM.
    """

    lm_scale: float | None = None
    #: ``word_bonus`` where labels are words, and ``token_bonus`` where they are tokens.
    bonus: float | None = None
    graph_scale: float | None = None
    #: In natural logs, and multiplied by an ``lm_scale`` above one.
    beam: float = 10.0
    #: How many paths a node keeps.
    max_paths: int = 32
    token_bonus: float | None = None
    word_bonus: float | None = None

    def __post_init__(self) -> None:
        weights = (self.lm_scale, self.bonus, self.graph_scale, self.token_bonus, self.word_bonus)
        if not all(math.isfinite(weight or 0) for weight in weights):
            raise LmPluginError("the LM scale, the bonuses and the graph scale must be finite")
        if not (self.beam > 0 and self.max_paths > 0):
            raise LmPluginError("the beam and the paths kept at a node must be above zero")

    def weights_for(self, lattice: Lattice, has_tokens: bool, has_old_lm: bool) -> PathWeights:
        if self.token_bonus and not has_tokens:
            raise LmPluginError("the labels are words, so there are no tokens; use word_bonus")
        name = "token_bonus" if has_tokens else "word_bonus"
        given = [bonus for bonus in (getattr(self, name), self.bonus) if bonus is not None]
        if len(given) > 1:
            raise LmPluginError(f"bonus is another name for {name} here; give only one of them")
        label_bonus = given[0] if given else lattice.bonus
        lm_scale = lattice.lm_scale if self.lm_scale is None else self.lm_scale
        if not math.isfinite(lm_scale + label_bonus):
            raise LmPluginError(f"lattice {lattice.id} states a weight that is no finite number")
        default_graph_scale = lm_scale if has_old_lm else 0.0
        graph_scale = default_graph_scale if self.graph_scale is None else self.graph_scale
        return PathWeights(lm_scale, graph_scale, label_bonus, has_tokens * (self.word_bonus or 0))
