import errno
import os
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import LmPluginError
from lm_plugin.base import blocks, scratch
from lm_plugin.base.arrays import index_type, offsets_of
from lm_plugin.base.cluster import connect
from lm_plugin.base.errors import require
from lm_plugin.base.files import write_text, writing
from lm_plugin.base.sizes import format_size, parse_size


@pytest.mark.parametrize(
    ("text", "size"), [("2MB", 2_000_000), ("1.53 mb", 1_530_000), ("2MiB", 2 << 20), (700, 700)]
)
def test_sizes(text, size):
    assert parse_size(text) == size
    assert parse_size(format_size(size)) == pytest.approx(size, rel=0.005)


@pytest.mark.parametrize("text", ["", "0", "-1MB", "2 bananas", "1,5MB"])
def test_what_is_not_a_size(text):
    with pytest.raises(LmPluginError, match="like 500kB"):
        parse_size(text)


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), LmPluginError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen):
    path = tmp_path / "model"
    path.write_text("old")
    with pytest.raises(seen), writing(path) as stream:
        stream.write(b"half")
        raise failure
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    leftover = tmp_path / ".model.partial-0123abcd"
    leftover.touch()
    os.utime(leftover, (time.time() - 3600,) * 2)
    write_text(tmp_path / "model", "new")
    assert not leftover.exists()


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(LmPluginError, match=r"plotting needs no_such_module.*\[plot\]"):
        require("no_such_module", "plotting", "plot")


def test_a_scheduler_address_that_makes_no_sense():
    pytest.importorskip("distributed")
    with pytest.raises(LmPluginError, match="cannot reach a scheduler"), connect("nonsense://"):
        pass


@given(st.lists(st.integers(0, 9), max_size=40))
def test_work_in_blocks_equals_numpy(lengths):
    values = np.array(lengths, dtype=np.int32)
    with pytest.MonkeyPatch.context() as patch, scratch.bounded_memory("100GB"):
        patch.setattr(blocks, "BLOCK", 4)
        patch.setattr(scratch, "SPILLED_FROM_BYTES", 8)
        offsets = blocks.running_totals(values)
        assert np.array_equal(offsets, offsets_of(values))
        assert np.array_equal(blocks.owners(offsets, int), np.arange(len(values)).repeat(values))
        assert np.array_equal(blocks.selected(values, values > 3), values[values > 3])
        assert np.array_equal(blocks.blockwise(np.square, values), values**2)
        assert np.array_equal(blocks.sum_by(values, None, 10), np.bincount(values, minlength=10))


def test_sums_of_narrow_integers_do_not_overflow():
    values = np.full(5, 2**31 - 1, dtype=np.int32)
    assert blocks.running_totals(values)[-1] == 5 * (2**31 - 1)
    assert blocks.sum_by(np.zeros(5, np.int32), values, 1)[0] == 5 * (2**31 - 1)
    assert (index_type(2**31 - 1), index_type(2**31)) == (np.int32, np.int64)


def test_too_little_memory_is_refused():
    with pytest.raises(LmPluginError, match="at least 600 MB"), scratch.bounded_memory("100MB"):
        pass


def test_a_disk_too_small_to_spill_to_is_an_error():
    if not hasattr(os, "posix_fallocate"):
        pytest.skip("this system cannot claim disk space beforehand")
    with pytest.raises(LmPluginError, match="set TMPDIR"), scratch.bounded_memory("1GB"):
        scratch.zeros(2**62, np.uint8)
