"""The kernel cache may cost a compilation, but never runs the wrong code."""

import errno
import importlib
import os
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

import pytest

from lm_plugin.jit import kernel_cache

KERNEL = """
from lm_plugin.jit.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module and imports it afresh, as the next run would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    names = set()

    def write(source, name="some_kernel"):
        (tmp_path / f"{name}.py").write_text(source)
        names.add(name)
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write
    for name in names:
        del sys.modules[name]


def was_cached(compiled):
    return bool(compiled.stats.cache_hits) and not compiled.stats.cache_misses


def test_a_read_only_install_caches_in_the_user_s_folder(write, tmp_path):
    # Unlike a permission, a file in the folder's place stops the superuser too.
    (tmp_path / "__pycache__").touch()
    assert write(KERNEL).double(2) == 4
    assert list((tmp_path / "user").rglob("*.kernel"))
    again = write(KERNEL).double
    assert again(3) == 6
    assert was_cached(again)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], bytes.swapcase])
def test_a_damaged_file_is_compiled_again(write, tmp_path, damage):
    assert write(KERNEL).double(2) == 4
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    again = write(KERNEL).double
    assert again(3) == 6
    assert not was_cached(again)


def test_a_run_on_a_full_disk_leaves_no_old_code_for_the_next(write, tmp_path, monkeypatch):
    def write_half(path, contents):
        with path.open("wb") as stream:
            stream.write(contents[: len(contents) // 2])
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    assert write(KERNEL).double(2) == 4
    changed, failures = KERNEL.replace("2 * x", "3 * x"), []
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_half)
        full.setattr(kernel_cache, "on_unsaved", [failures.append])
        assert write(changed).double(2) == 6
    assert [failure.errno for failure in failures] == [errno.EDQUOT]
    assert len(list(tmp_path.rglob("some_kernel.double*"))) == 1
    assert write(changed).double(2) == 6


def test_first_runs_at_once_never_cross_signatures(write, tmp_path):
    write(KERNEL)
    program = "import sys, some_kernel; some_kernel.double(eval(sys.argv[1]))"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    runs = [
        subprocess.Popen([sys.executable, "-c", program, value], env=environment)
        for value in ("1", "0.25", "1j", "1")
    ]
    assert [run.wait() for run in runs] == [0] * 4
    double = write(KERNEL).double
    assert (double(1j), double.compile("(float64,)")(0.25)) == (2j, 0.5)
    assert len(list(tmp_path.rglob("*.kernel"))) >= 3
    assert double.stats.cache_hits


@pytest.mark.parametrize(
    ("before", "after", "use"),
    [
        ("FACTOR = 2", "FACTOR = 3", "FACTOR * x"),
        ("FACTOR = (1, 2)", "FACTOR = (1, 3)", "FACTOR[1] * x"),
        ("FACTOR = np.array([2])", "FACTOR = np.array([3])", "FACTOR[0] * x"),
        ("FACTOR = 2", "FACTOR = 3", "other.FACTOR * x"),
        ("FACTOR = inlined(lambda: 2)", "FACTOR = inlined(lambda: 3)", "FACTOR() * x"),
        (
            "N = 2; FACTOR = inlined(lambda: N)",
            "N = 3; FACTOR = inlined(lambda: N)",
            "FACTOR() * x",
        ),
    ],
)
def test_a_change_in_another_file_reaches_the_kernel(write, before, after, use):
    imports = "import numpy as np\nfrom lm_plugin.jit.compiled import inlined\n"
    source = "import other\nfrom other import FACTOR" + KERNEL.replace("2 * x", use)
    write(imports + before, "other")
    assert write(source).double(5) == 10
    write(imports + after, "other")
    assert write(source).double(5) == 15


def test_a_comment_costs_no_compilation(write):
    assert write(KERNEL).double(2) == 4
    again = write("# A comment.\n" + KERNEL.replace("(x):", '(x):\n    """Twice x."""')).double
    assert again(2) == 4
    assert was_cached(again)


def test_the_order_of_a_named_tuple_s_fields_is_part_of_the_key(write, monkeypatch):
    source = KERNEL.replace("2 * x", "2 * x.wanted")
    for fields, expected in (("wanted other", 2), ("other wanted", 4)):
        monkeypatch.setitem(globals(), "Pair", namedtuple("Pair", fields))
        assert write(source).double(globals()["Pair"](1, 2)) == expected


def test_a_kernel_s_old_versions_are_removed_in_the_end(write, tmp_path):
    write(KERNEL).double(2)
    (old,) = tmp_path.rglob("*.kernel")
    write(KERNEL.replace("2 * x", "3 * x")).double(2)
    assert old.exists()
    os.utime(old, (time.time() - 40 * 24 * 3600,) * 2)
    write(KERNEL.replace("2 * x", "4 * x")).double(2)
    assert not old.exists()
