import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.acoustic.frames import frame_count, is_plain, load_log_probs
from lm_plugin.search.documents import Document
from lm_plugin.search.scheduling import divide_work


def workloads_of(lengths, batch_size, cores, fork=True):
    frames = {str(index): np.empty((length, 0)) for index, length in enumerate(lengths)}
    workloads = divide_work(
        [Document([name], None) for name in frames], frames, batch_size, cores, fork
    )
    return [
        [int(document.utterances[0]) for document in workload.documents] for workload in workloads
    ]


@given(
    st.lists(st.integers(0, 9000), max_size=70),
    st.integers(1, 40),
    st.integers(1, 9),
    st.booleans(),
)
def test_every_document_is_in_one_workload(lengths, batch_size, cores, fork):
    workloads = workloads_of(lengths, batch_size, cores, fork)
    assert 1 <= len(workloads) <= cores
    assert sorted(index for workload in workloads for index in workload) == list(
        range(len(lengths))
    )


def test_long_documents_go_in_one_loop_and_short_ones_make_up_for_its_turns():
    assert workloads_of([9000, 9000, *[1000] * 42], batch_size=64, cores=2) == [
        [0, 1],
        [*range(2, 44)],
    ]


def test_little_work_stays_in_one_loop():
    assert len(workloads_of([100] * 40, batch_size=64, cores=8)) == 1
    assert len(workloads_of([9000] * 20, batch_size=64, cores=8, fork=False)) == 1


def test_only_numpy_s_frames_are_plain(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((1, 7, 3)))
    assert is_plain(load_log_probs(tmp_path))
    assert frame_count(load_log_probs(tmp_path), "a") == 7
    (tmp_path / "b.pt").touch()
    assert not is_plain(load_log_probs(tmp_path))
    assert not is_plain({"a": [[0.0]]})
