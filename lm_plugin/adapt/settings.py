"""The two numbers that are tuned on dev text, and that a topic file keeps as its defaults."""

from __future__ import annotations

import dataclasses

from lm_plugin.base.errors import LmPluginError


@dataclasses.dataclass(frozen=True)
class Settings:
    #: Words are rescaled by (1 − strength) + strength · r, so 0 is the static model.
    strength: float = 1.0
    #: The least weight that a new word has in the topic weights. With 0, no word is forgotten.
    update_rate: float = 0.08

    def __post_init__(self) -> None:
        if not 0 <= self.strength <= 1:
            raise LmPluginError(f"the strength must be from 0 to 1, not {self.strength}")
        if not 0 <= self.update_rate <= 0.5:
            raise LmPluginError(f"the update rate must be from 0 to 0.5, not {self.update_rate}")

    def changed(self, strength: float | None = None, update_rate: float | None = None) -> Settings:
        return Settings(
            self.strength if strength is None else float(strength),
            self.update_rate if update_rate is None else float(update_rate),
        )
