"""Control groups as Docker, Kubernetes and Slurm lay them out, made up in a temporary folder."""

import os
from types import SimpleNamespace

import psutil
import pytest

import ehql
from ehql._base import machine as _machine
from ehql._base.machine import available_cores, available_memory
from ehql._run.options import make_options
from ehql.simulate import copula_study

GB = 10**9
CORES, FREE = 64, 500 * GB
NO_LIMIT = 9223372036854771712
TASK = "slurm/job_7/step_0/task_0"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """``mounts`` has (group at the top, folder, controllers), with no controllers in version 2."""
    monkeypatch.setattr(_machine, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(CORES), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=FREE))

    def lay_out(membership, mounts, files):
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for top, folder, controllers in mounts:
            point = str(tmp_path / folder).replace("\\", r"\134").replace(" ", r"\040")
            kind = f"cgroup cgroup rw,{controllers}" if controllers else "cgroup2 cgroup2 rw"
            lines.append(f"30 22 0:26 {top} {point} rw,nosuid shared:4 master:2 - {kind}")
        written = {"cgroup": membership, "mountinfo": "\n".join(lines), **files}
        for name, content in written.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return available_cores(), available_memory()

    return lay_out


def version_2(machine, files, path="/"):
    return machine(f"0::{path}", [("/", "v2", "")], {f"v2/{k}": v for k, v in files.items()})


def test_a_system_without_control_groups(machine, monkeypatch):
    assert (available_cores(), available_memory()) == (CORES, FREE)
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: None)
    assert available_cores() == 1


@pytest.mark.parametrize(
    ("quota", "cores"),
    [
        ("200000 100000", 2),
        ("150000 100000", 2),
        ("5000 100000", 1),
        ("200000 50000", 4),
        ("max 100000", CORES),
        ("9000000 100000", CORES),
        ("1000 0", CORES),
        ("", CORES),
    ],
)
def test_a_quota_is_rounded_up_and_never_passes_the_affinity(machine, quota, cores):
    assert version_2(machine, {"cpu.max": quota}) == (cores, FREE)


@pytest.mark.parametrize(
    ("limit", "used", "room"),
    [(8 * GB, 6 * GB, 5 * GB), ("max", GB, FREE), (900 * GB, GB, FREE), (GB, 9 * GB, 0)],
)
def test_memory_in_use_is_not_free_but_cached_files_are(machine, limit, used, room):
    stat = f"anon {GB}\nfile {5 * GB}\nshmem {2 * GB}\ninactive_file {GB}\nactive_file {2 * GB}"
    files = {"memory.max": limit, "memory.current": used, "memory.stat": stat}
    assert version_2(machine, files) == (CORES, room)


def test_the_tightest_of_nested_groups_binds(machine):
    files = {
        f"{TASK}/cpu.max": "max 100000",
        f"{TASK}/memory.max": "max",
        "slurm/job_7/step_0/cpu.max": "800000 100000",
        "slurm/job_7/step_0/memory.max": 10 * GB,
        "slurm/job_7/step_0/memory.current": GB,
        # The job's other steps have taken most of its larger limit.
        "slurm/job_7/cpu.max": "300000 100000",
        "slurm/job_7/memory.max": 16 * GB,
        "slurm/job_7/memory.current": 12 * GB,
        "slurm/job_8/cpu.max": "100000 100000",
        "slurm/job_8/memory.max": GB,
    }
    assert version_2(machine, files, f"/{TASK}") == (3, 4 * GB)


@pytest.mark.parametrize(
    ("path", "top", "limited"),
    [("/docker/a:b", "/docker/a:b", "."), (f"/{TASK}", "/", "slurm/job_7"), ("/", "/", ".")],
)
def test_version_1_beside_an_idle_version_2(machine, path, top, limited):
    membership = f"5:cpuset:/other\n4:memory:{path}\n3:cpu,cpuacct:{path}\n1:name=systemd:/\n0::/"
    mounts = [(top, "the cpu", "cpu,cpuacct"), (top, "memory", "memory"), ("/", "unified", "")]
    files = {
        f"the cpu/{TASK}/cpu.cfs_quota_us": -1,
        f"the cpu/{TASK}/cpu.cfs_period_us": 100000,
        f"memory/{TASK}/memory.limit_in_bytes": NO_LIMIT,
        f"the cpu/{limited}/cpu.cfs_quota_us": 250000,
        f"the cpu/{limited}/cpu.cfs_period_us": 100000,
        f"memory/{limited}/memory.limit_in_bytes": 8 * GB,
        f"memory/{limited}/memory.usage_in_bytes": 5 * GB,
        f"memory/{limited}/memory.stat": f"inactive_file 7\ntotal_inactive_file {3 * GB}",
    }
    assert machine(membership, mounts, files) == (3, 6 * GB)


@pytest.mark.parametrize(("path", "top"), [("/../other", "/"), ("/other", "/docker/a")])
def test_the_limits_of_a_group_that_the_process_is_not_in_are_ignored(machine, path, top):
    files = {"v2/cpu.max": "100000 100000", "v2/memory.max": GB}
    assert machine(f"0::{path}", [(top, "v2", "")], files) == (CORES, FREE)


def test_the_default_threads_follow_the_quota_and_a_chosen_number_does_not(machine):
    version_2(machine, {"cpu.max": "300000 100000"})
    assert [make_options(m=2, threads=asked).threads for asked in (None, 8)] == [3, 8]


@pytest.mark.parametrize("model", ["copula", "chained"])
def test_a_fit_that_would_be_killed_is_refused(machine, model):
    version_2(machine, {"memory.max": GB, "memory.current": GB - 1000})
    study = copula_study(200, 2, seed=1)
    with pytest.raises(ehql.EhqlError, match=r"needs about .* and 0\.000001 GB is free"):
        ehql.impute(study.data, study.aux, model=model)
