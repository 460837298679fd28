"""Where independent jobs run: in this process, or on the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.base.progress import status
from lm_plugin.base.threads import thread_map

Result = TypeVar("Result")

_CONNECT_SECONDS = 20


class Workers:
    """Runs jobs here. A job is a pure function of picklable arguments, so it can run anywhere."""

    is_remote = False

    def broadcast(self, value: Any) -> Any:
        """Something to pass to jobs in place of a large ``value``, which then travels only once."""
        return value

    def map(
        self, job: Callable[..., Result], calls: Iterable[tuple[Any, ...]], threads: int | None = 1
    ) -> Iterator[Result]:
        """``job(*arguments)`` for each call, in order. ``threads`` is for running them here."""
        return thread_map(lambda arguments: job(*arguments), calls, threads)


class _DaskWorkers(Workers):
    is_remote = True

    def __init__(self, client: Any) -> None:
        self._client = client

    def broadcast(self, value: Any) -> Any:
        # Scattered data dies with its worker; a task's is kept by the scheduler, and comes back.
        return self._client.submit(_Sealed(value), pure=False)

    def map(
        self, job: Callable[..., Result], calls: Iterable[tuple[Any, ...]], threads: int | None = 1
    ) -> Iterator[Result]:
        in_flight = 2 * max(sum(self._client.nthreads().values()), 1)
        pending: deque[Any] = deque()
        for arguments in calls:
            pending.append(self._client.submit(job, *arguments, pure=False))
            if len(pending) > in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class _Sealed:
    """Keeps Dask from reading tuples and lists in a value as tasks."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Workers]:
    """The workers of the Dask scheduler at an address, or this process for ``None``."""
    if scheduler is None:
        yield Workers()
        return
    distributed = require("distributed", "--scheduler", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "check the address that `dask scheduler` printed"
        raise LmPluginError(f"cannot reach a scheduler at {scheduler} ({error}); {cure}") from None
    with client:
        if not client.nthreads():
            status(f"The scheduler has no workers yet; waiting for `dask worker {scheduler}`.")
        try:
            yield _DaskWorkers(client)
        except distributed.KilledWorker:
            cure = "give the workers more memory, or see their logs"
            raise LmPluginError(f"every worker that tried one job died; {cure}") from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise LmPluginError(f"lost the scheduler at {scheduler}; start it again") from None
