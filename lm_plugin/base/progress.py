"""Progress on stderr. Quick work shows nothing."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    # tqdm's watching thread never ends, and a process with threads cannot safely fork.
    monitor_interval = 0


def progress(
    description: str,
    items: Iterable[Any] | None = None,
    total: int | None = None,
    unit: str = "it",
) -> tqdm:
    """A bar to iterate over, or to ``update`` in a ``with`` block.

    In a log file it is redrawn seldom. ``LM_PLUGIN_QUIET=1`` turns it off.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return _Bar(
        items,
        desc=description,
        total=total,
        unit=unit,
        unit_scale=unit == "B" or (total or 0) > 99_999,
        delay=1 if on_terminal else 3,
        mininterval=0.2 if on_terminal else 5,
        miniters=1,
        leave=not on_terminal,
        disable=is_quiet(),
    )


def status(message: str) -> None:
    """Say what is being done, without breaking a bar that is on the screen."""
    if not is_quiet():
        tqdm.write(message, file=sys.stderr)


def is_quiet() -> bool:
    return os.environ.get("LM_PLUGIN_QUIET", "0") not in ("", "0")
