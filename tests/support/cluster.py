"""A real Dask cluster of worker processes, on loopback."""

import contextlib
import os
import signal
import threading
import time

import pytest


@contextlib.contextmanager
def local_cluster(workers=2):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster


@contextlib.contextmanager
def killing_a_busy_worker(cluster):
    """Kill one of the cluster's workers as soon as it has a job, and insist that this happened."""
    killed, done = [], threading.Event()

    def watch():
        while not killed and not done.is_set():
            for nanny in list(cluster.workers.values()):
                worker = cluster.scheduler.workers.get(nanny.worker_address)
                if worker is not None and worker.processing and not killed:
                    os.kill(nanny.pid, signal.SIGKILL)
                    killed.append(nanny.pid)
            time.sleep(0.001)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    assert killed, "no worker was ever given a job"
