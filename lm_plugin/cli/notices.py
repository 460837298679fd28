"""What every command says on stderr."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import click
from numba.core import event

from lm_plugin.base.progress import status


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
    """Explain the first run's pause."""
    with event.install_listener("numba:compile", _CompilationListener()):
        yield
