import os

import pytest

from lm_plugin import LmPluginError
from lm_plugin.base import cores


@pytest.fixture(autouse=True)
def _a_machine_of_64_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(cores, "_cpu_quota", cores._cpu_quota.__wrapped__)
    monkeypatch.delenv(cores.THREADS_VARIABLE, raising=False)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"cgroup": "0::/", "cpu.max": "max 100000"}, 64),
        ({"cgroup": "0::/", "cpu.max": "250000 100000"}, 3),
        ({"cgroup": "0::/", "cpu.max": "10000 100000"}, 1),
        ({"cgroup": "0::/a/b", "a/b/cpu.max": "800000 100000", "a/cpu.max": "400000 100000"}, 4),
        ({"cgroup": "5:memory:/\n4:cpu,cpuacct:/job", **version_1("cpu,cpuacct/job", "-1")}, 64),
        # Inside Docker the path is the host's, and the container's own group is the root.
        ({"cgroup": "4:cpu,cpuacct:/docker/1f", **version_1("cpu,cpuacct", "200000")}, 2),
    ],
)
def test_a_cgroup_s_quota_bounds_the_cores(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.core_count() == expected


def test_an_argument_beats_the_variable_which_beats_the_machine(monkeypatch):
    monkeypatch.setenv(cores.THREADS_VARIABLE, "5")
    with cores.limited_threads(2), cores.limited_threads(None):
        assert cores.core_count() == 2
    assert cores.core_count() == 5


@pytest.mark.parametrize("value", ["0", "-1", "two", "1.5"])
def test_a_variable_that_is_no_count_is_refused(monkeypatch, value):
    monkeypatch.setenv(cores.THREADS_VARIABLE, value)
    with pytest.raises(LmPluginError, match="LM_PLUGIN_THREADS"):
        cores.core_count()
