import errno
import importlib
import os
import sys
from collections import namedtuple

import numba
import pytest

KERNEL = """
from lm_plugin.jit.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_a_read_only_install_caches_in_the_user_s_folder(tmp_path, monkeypatch):
    (tmp_path / "installed_kernel.py").write_text(KERNEL)
    # Unlike a permission, a file in the folder's place stops the superuser too.
    (tmp_path / "__pycache__").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    module = importlib.import_module("installed_kernel")
    assert module.double(2) == 4
    assert list((tmp_path / "user").rglob("*.nbc"))

    again = importlib.reload(module).double
    assert again(3) == 6
    assert again.stats.cache_hits and not again.stats.cache_misses


def test_a_cache_that_is_cut_short_or_cannot_be_written_is_passed_over(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "cut_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    module = importlib.import_module("cut_kernel")
    assert module.double(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert importlib.reload(module).double(3) == 6
    monkeypatch.setattr(os, "replace", full_disk)
    assert module.double(0.5) == 1


def test_a_cache_that_names_a_type_since_removed_is_replaced(tmp_path, monkeypatch):
    (tmp_path / "upgraded_kernel.py").write_text(KERNEL.replace("2 * x", "2 * x[0]"))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("upgraded_kernel")
    with monkeypatch.context() as old_release:
        old_release.setitem(globals(), "Old", namedtuple("Old", "x"))
        assert module.double(globals()["Old"](2)) == 4
    assert importlib.reload(module).double((3,)) == 6
