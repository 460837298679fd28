"""``lm-plugin compile``"""

from __future__ import annotations

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import click

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress, status
from lm_plugin.jit import kernel_cache


@click.command()
def compile() -> None:
    """Compile all the kernels now, so that no later command has to wait for them.

    Run it once when you build an image, or before you start many jobs on a cluster. It takes a few
    minutes. Kernels are compiled for this machine's processor, and are saved beside the package or,
    if it is set, under NUMBA_CACHE_DIR.

    \b
    Example:
      lm-plugin compile
    """
    from lm_plugin.evaluate.rehearsal import rehearsals

    unsaved: list[OSError] = []
    kernel_cache.on_unsaved.append(unsaved.append)
    try:
        with tempfile.TemporaryDirectory() as folder:
            for rehearse in progress("Compiling", rehearsals(), unit="step"):
                # What the steps say is about their tiny inputs, and would only confuse.
                with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
                    warnings.simplefilter("ignore")
                    rehearse(Path(folder))
                if unsaved:
                    cure = "set NUMBA_CACHE_DIR to a writable folder with free space"
                    raise LmPluginError(f"kernels cannot be saved ({unsaved[0].strerror}); {cure}")
    finally:
        kernel_cache.on_unsaved.remove(unsaved.append)
    status("All kernels are compiled.")
