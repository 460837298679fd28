"""The errors and the warning that users are meant to see."""

from __future__ import annotations

import difflib
import importlib
import warnings
from collections.abc import Iterable
from typing import Any


class LmPluginError(ValueError):
    """Bad input or settings. The message is one line: where, what, and the cure."""


class BudgetError(LmPluginError):
    """No model fits in the size that was asked for."""


class LmPluginWarning(UserWarning):
    """Something was repaired or looks wrong, and the work goes on."""


def file_error(path: object, message: str, line: int | None = None) -> LmPluginError:
    """An error that reads ``path:line: message``."""
    place = f"{path}" if line is None else f"{path}:{line}"
    return LmPluginError(f"{place}: {message}")


def warn(message: str) -> None:
    warnings.warn(message, LmPluginWarning, stacklevel=3)


def unknown_name(what: str, name: str, known: Iterable[str]) -> str:
    """A message for a misspelt name, which suggests the nearest or else lists them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    cure = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {what} {name!r}; {cure}"


def require(module: str, purpose: str, extra: str | None = None) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cure = f"pip install '.[{extra}]' in the lm-plugin checkout" if extra else "install it"
        raise LmPluginError(f"{purpose} needs {module} ({error}); {cure}") from error
