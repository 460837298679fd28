import errno
import hashlib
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
from lm_plugin.base.files import check_writable, file_digest, write_text, writing
from lm_plugin.base.sizes import format_size, parse_size
from tests.support.cluster import local_cluster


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


def test_a_device_is_writable_although_its_folder_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    check_writable(os.devnull)
    with pytest.raises(LmPluginError, match="cannot write in"):
        check_writable(tmp_path / "model")


def test_a_file_s_digest(tmp_path):
    data = bytes(range(256)) * 5000
    (tmp_path / "file").write_bytes(data)
    assert file_digest(tmp_path / "file") == hashlib.sha256(data).hexdigest()
    with pytest.raises(LmPluginError, match="absent: cannot read"):
        file_digest(tmp_path / "absent")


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


def test_an_array_that_began_to_spill_outlives_the_bound(monkeypatch):
    monkeypatch.setattr(scratch, "SPILLED_FROM_BYTES", 8)
    with scratch.bounded_memory("100GB"):
        collector = scratch.Collector(np.int64)
        collector.append(np.arange(3))
    collector.append(np.arange(3, 5))
    assert collector.finish().tolist() == [0, 1, 2, 3, 4]


def test_a_scheduler_with_no_workers_says_what_it_waits_for(capsys, monkeypatch):
    monkeypatch.delenv("LM_PLUGIN_QUIET", raising=False)
    with local_cluster(workers=0) as idle, connect(idle.scheduler_address):
        assert "no workers yet" in capsys.readouterr().err


def test_losing_the_scheduler_is_one_line():
    with local_cluster(workers=0) as idle, pytest.raises(LmPluginError, match="lost the sched"):
        wait_for_a_job_while_closing(idle)


def wait_for_a_job_while_closing(cluster):
    def calls():
        yield (-1,)
        cluster.close()

    with connect(cluster.scheduler_address) as workers:
        list(workers.map(abs, calls()))


def test_a_mistyped_folder_to_spill_to_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scracth"))
    with pytest.raises(LmPluginError, match="scracth: is not a"), scratch.bounded_memory("1GB"):
        pass


@pytest.mark.skipif(not scratch.STATM.exists(), reason="memory is read from /proc")
def test_a_bound_that_cannot_be_kept_warns(monkeypatch):
    monkeypatch.setattr(scratch, "LEAST_MEMORY", 1)
    with pytest.warns(UserWarning, match="over its 1 MB"), scratch.bounded_memory("1MB"):
        while not scratch._spill.untrimmed:
            time.sleep(0.001)


def test_too_little_memory_is_refused():
    with pytest.raises(LmPluginError, match="at least 600 MB"), scratch.bounded_memory("100MB"):
        pass


def test_a_disk_too_small_to_spill_to_is_an_error():
    if not hasattr(os, "posix_fallocate"):
        pytest.skip("this system cannot claim disk space beforehand")
    with pytest.raises(LmPluginError, match="set TMPDIR"), scratch.bounded_memory("1GB"):
        scratch.zeros(2**62, np.uint8)


def test_a_replaced_file_keeps_its_mode(tmp_path):
    (path := tmp_path / "model").touch(0o640)
    write_text(path, "new")
    assert path.stat().st_mode & 0o777 == 0o640
