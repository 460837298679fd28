"""The families of model that can be trained, and the options that each one takes."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.models.protocol import StaticModel


class Family(NamedTuple):
    #: The module under ``lm_plugin.models`` that has ``train_family(corpus, target, *, ...)``.
    module: str
    #: The arguments of :func:`lm_plugin.train` that are passed on to that function.
    options: tuple[str, ...]

    def trainer(self) -> Callable[..., StaticModel]:
        """Imported only now, so that no command loads the kernels of every family."""
        return importlib.import_module(f"lm_plugin.models.{self.module}").train_family


FAMILIES = {
    "backoff": Family("backoff.training", ("order", "smoothing", "cutoffs", "held_out")),
    "varigram": Family("varigram.training", ("order", "held_out")),
    "clustered": Family("clustered.training", ("order",)),
    "tree": Family("tree.training", ("order", "held_out", "questions")),
    "maxent": Family("maxent.training", ("order", "cutoffs", "triggers", "regularisation")),
}


def family_options(family: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of ``options`` that are not ``None``. One that the family does not take is refused."""
    if family not in FAMILIES:
        raise LmPluginError(unknown_name("family", family, FAMILIES))
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in FAMILIES[family].options:
            takers = " or ".join(other for other in FAMILIES if name in FAMILIES[other].options)
            cure = f"drop it, or choose the {takers} family"
            raise LmPluginError(f"for the {family} family: unknown option {name!r}; {cure}")
    return given
