"""Running kernels on several cores, in threads: they release the GIL."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from lm_plugin.base.cores import core_count

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Like ``map``, in order, with only a few items in flight so that memory stays bounded."""
    threads = threads or core_count()
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def for_ranges(function: Callable[[int, int], object], length: int, step: int = 1 << 20) -> None:
    """Call ``function(begin, end)`` on ranges that cover ``length`` items, in parallel."""
    begins = range(0, length, step)
    threads = 1 if length <= step else None
    for _ in thread_map(lambda begin: function(begin, min(begin + step, length)), begins, threads):
        pass
