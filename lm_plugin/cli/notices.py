"""What every command says on stderr."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import click
from numba.core import event

from lm_plugin.base.errors import warn
from lm_plugin.base.progress import status
from lm_plugin.jit import kernel_cache


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class _CompilationListener(event.Listener):
    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            status("Compiling kernels for this machine; later runs will reuse them.")

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Explain the first run's pause, and say if every run will have it."""
    kernel_cache.on_unsaved.append(_warn_of_unsaved_kernel)
    try:
        with event.install_listener("numba:compile", _CompilationListener()):
            yield
    finally:
        kernel_cache.on_unsaved.remove(_warn_of_unsaved_kernel)


def _warn_of_unsaved_kernel(error: OSError) -> None:
    cure = "set NUMBA_CACHE_DIR to a writable folder with free space"
    warn(f"compiled kernels cannot be saved ({error.strerror}), so each run compiles; {cure}")
