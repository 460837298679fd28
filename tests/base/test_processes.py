import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.processes import can_fork, first_come, shared_zeros, side_by_side

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
either_way = pytest.mark.parametrize("fork", [False, pytest.param(True, marks=linux_only)])


def numbered(name, count):
    for number in range(count):
        yield name, number, os.getpid(), threading.get_ident()


def endless():
    for _ in itertools.count():
        time.sleep(0.001)
        yield None


@either_way
def test_every_item_is_collected_in_its_stream_s_order(fork):
    found = []
    side_by_side([numbered("a", 50), numbered("b", 0), numbered("c", 9000)], found.append, fork)
    for name, count in (("a", 50), ("c", 9000)):
        assert [item[1] for item in found if item[0] == name] == list(range(count))
    assert len({item[2:] for item in found}) == 2
    assert len({item[2] for item in found}) == 1 + fork


@either_way
def test_each_item_of_a_common_queue_goes_to_one_stream(fork):
    found = []
    side_by_side(first_come(range(5000), 3), found.append, fork)
    assert sorted(found) == list(range(5000))


@either_way
@pytest.mark.parametrize("place", [0, 1, 2])
def test_an_error_anywhere_stops_the_rest(fork, place):
    def failing():
        yield None
        raise LmPluginError("this one")

    streams = [endless(), endless()]
    streams.insert(place, failing())
    with pytest.raises(LmPluginError, match="this one"):
        side_by_side(streams, lambda _: None, fork)
    assert not multiprocessing.active_children()


@linux_only
def test_a_killed_worker_is_an_error_and_not_a_shorter_result():
    def killed():
        yield None
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(LmPluginError, match="worker process was killed"):
        side_by_side([endless(), killed()], lambda _: None, fork=True)


@linux_only
def test_a_silent_worker_does_not_hold_up_an_interruption():
    def interrupted():
        yield None
        raise KeyboardInterrupt

    def silent():
        yield signal.pause()

    with pytest.raises(KeyboardInterrupt):
        side_by_side([interrupted(), silent()], lambda _: None, fork=True)
    assert not multiprocessing.active_children()


@linux_only
def test_a_stream_runs_here_if_no_process_can_be_made(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    found = []
    side_by_side([numbered("a", 2), numbered("b", 3)], found.append, fork=True)
    assert [item[2] for item in found] == [os.getpid()] * 5


def test_an_impossible_array_is_refused_by_its_size():
    with pytest.raises(LmPluginError, match="not enough memory for a cache of"):
        shared_zeros(2**62, np.uint8)


@linux_only
def test_a_worker_s_writes_to_a_shared_array_are_seen():
    array = shared_zeros((2, 3), np.int32)

    def write(row):
        array[row] = row + 1
        yield None

    side_by_side([write(0), write(1)], lambda _: None, fork=True)
    assert array.tolist() == [[1, 1, 1], [2, 2, 2]]


def test_a_process_with_another_thread_never_forks():
    answers = []
    thread = threading.Thread(target=lambda: answers.append(can_fork()))
    thread.start()
    thread.join()
    assert answers == [False]


ENDLESS_PROGRAM = """
import time
from lm_plugin.base.processes import can_fork, side_by_side
from lm_plugin.base.progress import progress

def endless(name):
    while True:
        time.sleep(0.01)
        yield name

list(progress("A bar leaves no thread behind", range(3)))
assert can_fork()
try:
    side_by_side([endless(n) for n in range(3)], lambda n: n == 2 and print(n, flush=True), True)
except KeyboardInterrupt:
    pass
"""


@linux_only
@pytest.mark.parametrize(("send", "sign"), [("killpg", "SIGINT"), ("kill", "SIGKILL")])
def test_no_worker_outlives_ctrl_c_or_a_killed_parent(send, sign):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", prelude + ENDLESS_PROGRAM], **pipes) as parent:
        assert parent.stdout.readline() == b"2\n"
        getattr(os, send)(parent.pid, getattr(signal, sign))
        # The pipes close only when every process that shares them has ended.
        assert b"Traceback" not in parent.communicate(timeout=60)[1]
