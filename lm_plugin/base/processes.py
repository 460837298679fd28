"""Running Python loops on several cores: in forked processes where that is safe, else threads."""

from __future__ import annotations

import contextlib
import itertools
import math
import mmap
import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import numpy.typing as npt

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.sizes import format_size
from lm_plugin.jit.atomics import atomic_add
from lm_plugin.jit.compiled import brief_kernel

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Item = TypeVar("Item")


def shared_zeros(shape: int | tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """An array that stays one and the same in every process forked later."""
    count = math.prod(np.atleast_1d(shape).tolist())
    size = max(count * np.dtype(dtype).itemsize, 1)
    try:
        memory = mmap.mmap(-1, size)
    except (OSError, OverflowError):
        raise LmPluginError(
            f"not enough memory for a cache of {format_size(size)}; ask for less"
        ) from None
    return np.frombuffer(memory, dtype, count).reshape(shape)


def first_come(items: Sequence[Item], count: int) -> list[Iterator[Item]]:
    """``count`` iterators over one queue, for threads or forked processes to take items from."""
    taken = shared_zeros(1, np.int64)

    def take() -> Iterator[Item]:
        while (index := _count_one(taken)) < len(items):
            yield items[index]

    return [take() for _ in range(count)]


@brief_kernel
def _count_one(counter: Array) -> int:
    return atomic_add(counter, 0, 1)


def can_fork() -> bool:
    """Whether forking is safe. If another thread held a lock, the child would never get it."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone


def side_by_side(
    streams: Sequence[Iterator[Item]], collect: Callable[[Item], None], fork: bool
) -> None:
    """Run generators at once, and ``collect`` their items here. The first error stops them all.

    The first runs on this thread, and gives one item before any other starts. So what they all
    need, such as kernels, is loaded only once.
    """
    stopped, collecting = threading.Event(), threading.Lock()

    def drain(stream: Iterable[Item]) -> None:
        try:
            for item in stream:
                with collecting:
                    collect(item)
                if stopped.is_set():
                    return
        except BaseException:
            stopped.set()
            raise

    own, *others = streams
    drain(itertools.islice(own, 1))
    # The workers are killed before the threads that read their pipes are joined.
    pipes, workers = contextlib.ExitStack(), contextlib.ExitStack()
    with pipes, ThreadPoolExecutor(len(streams)) as pool, workers:
        if fork:
            others = [_forked(stream, workers, pipes) for stream in others]
        workers.callback(stopped.set)
        drained = [pool.submit(drain, stream) for stream in others]
        drain(own)
        for future in as_completed(drained):
            future.result()


def _forked(
    stream: Iterator[Item], workers: contextlib.ExitStack, pipes: contextlib.ExitStack
) -> Iterator[Item]:
    """The items of ``stream``, made in a forked process, or here if the fork fails."""
    context = multiprocessing.get_context("fork")
    try:
        reader, writer = context.Pipe(duplex=False)
        pipes.callback(reader.close)
        process = context.Process(target=_send_all, args=(stream, reader, writer), daemon=True)
        with writer, warnings.catch_warnings():
            # Python warns of native threads too, but the copy uses none of their libraries.
            warnings.simplefilter("ignore", DeprecationWarning)
            process.start()
    except OSError:
        return stream
    workers.callback(process.join)
    workers.callback(process.kill)
    return _received(reader)


def _send_all(stream: Iterator[Any], reader: Connection, writer: Connection) -> None:
    """Send each item in a tuple, and then an error or ``None``. Ctrl-C is left to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reader.close()
    with contextlib.suppress(BrokenPipeError):
        try:
            for item in stream:
                writer.send((item,))
            writer.send(None)
        except Exception as error:
            writer.send(error)


def _received(reader: Connection) -> Iterator[Any]:
    try:
        while isinstance(message := reader.recv(), tuple):
            yield message[0]
    except (EOFError, OSError):
        cure = "if memory ran out, use fewer threads"
        raise LmPluginError(f"a worker process was killed; {cure}") from None
    if message is not None:
        raise message
