"""How many cores to use: the fewest that the user, the scheduler and the container allow."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from lm_plugin.base.errors import LmPluginError

THREADS_VARIABLE = "LM_PLUGIN_THREADS"
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")

_limit: int | None = None


def core_count() -> int:
    """The default number of threads.

    That is the number of :func:`limited_threads`, or else of ``LM_PLUGIN_THREADS``, or else the
    cores that this process may run on, within its cgroup's CPU quota.
    """
    if _limit is not None:
        return _limit
    if chosen := os.environ.get(THREADS_VARIABLE, "").strip():
        if not chosen.isdecimal() or int(chosen) < 1:
            cure = "set it to a whole number from 1 up, or unset it"
            raise LmPluginError(f"{THREADS_VARIABLE} is {chosen!r}; {cure}")
        return int(chosen)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _cpu_quota()))


@contextlib.contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    """Make ``threads`` the default of the whole process for a while. ``None`` changes nothing."""
    global _limit
    if threads is None:
        yield
        return
    if threads < 1:
        raise LmPluginError(f"the number of threads must be at least 1, not {threads}")
    before, _limit = _limit, threads
    try:
        yield
    finally:
        _limit = before


@functools.cache
def _cpu_quota() -> float:
    """In cores, as ``docker --cpus`` and Kubernetes set it. A parent's quota binds its children."""
    return min(map(_quota_of, _cgroup_folders()), default=math.inf)


def _cgroup_folders() -> Iterator[Path]:
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        # Version 2 has one line, "0::/path". Version 1 has one like "4:cpu,cpuacct:/path".
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            yield from (_CGROUP_ROOT / controllers / each for each in (group, *group.parents))


def _quota_of(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = " ".join((folder / name).read_text() for name in names).split()
            if int(quota) > 0:  # No quota is written "max" or "-1".
                return int(quota) / int(period)
    return math.inf
