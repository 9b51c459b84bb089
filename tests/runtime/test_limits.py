"""A batch job's control groups, as mock files laid out the way Linux shows them."""

import math
import os

import pytest

import meshfree_pum as pum
from meshfree_pum.runtime import Runner, cgroups, require_memory

MIB = 2**20


@pytest.fixture
def system(tmp_path, monkeypatch):
    def lay_out(groups, mounts, files):
        lines = [
            f"{30 + n} 23 0:{n} {root} {tmp_path}/{place} rw shared:9 - {kind} {kind} rw{options}"
            for n, (root, place, kind, options) in enumerate(mounts)
        ]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    return lay_out


def test_a_v2_job_is_limited_above_its_own_group(system):
    files = {
        "fs/slurm/cpu.max": "800000 100000",
        "fs/slurm/job/cpu.max": "250000 100000",
        "fs/slurm/job/memory.max": 1024 * MIB,
        "fs/slurm/job/memory.current": 900 * MIB,
        "fs/slurm/job/memory.stat": f"anon 9\ninactive_file {300 * MIB}\nactive_file {88 * MIB}",
        "fs/slurm/job/task/cpu.max": "max 100000",
        "fs/slurm/job/task/memory.max": "max",
        "fs/slurm/other/memory.max": MIB,
    }
    system("0::/slurm/job/task", [("/", "fs", "cgroup2", "")], files)
    assert cgroups.memory_left(0) == 512 * MIB
    assert (Runner().workers, Runner(5).workers) == (3, 5)
    with pytest.raises(pum.InputError, match=r"only 0\.5 GiB"):
        require_memory(600 * MIB, "This", "Shrink it.")


def test_a_v1_job_has_a_group_for_each_controller(system):
    groups = "5:cpuset:/else\n4:memory:/job/step\n3:cpu,cpuacct:/batch/step\n0::/"
    mounts = [
        ("/", "set", "cgroup", ",cpuset"),
        ("/", "mem", "cgroup", ",memory"),
        ("/", "cpu", "cgroup", ",cpu,cpuacct"),
        ("/", "unified", "cgroup2", ""),
    ]
    files = {
        "cpu/batch/cpu.cfs_quota_us": 25000,
        "cpu/batch/cpu.cfs_period_us": 50000,
        "cpu/batch/step/cpu.cfs_quota_us": -1,
        "cpu/batch/step/cpu.cfs_period_us": 100000,
        "mem/job/memory.limit_in_bytes": 400 * MIB,
        "mem/job/memory.usage_in_bytes": 150 * MIB,
        "mem/job/memory.stat": f"inactive_file {MIB}\ntotal_inactive_file {50 * MIB}",
        "mem/job/step/memory.limit_in_bytes": 9223372036854771712,
    }
    system(groups, mounts, files)
    assert (cgroups.memory_left(0), cgroups.cpu_quota(), Runner().workers) == (300 * MIB, 0.5, 1)


@pytest.mark.parametrize("place", ["/docker/abc", "/docker/abc/inner", "/"])
def test_a_container_sees_its_group_at_the_top_of_the_mount(system, place):
    mounts = [("/docker/abc", r"my\040fs", "cgroup", ",memory")]
    system(f"4:memory:{place}", mounts, {"my fs/memory.limit_in_bytes": 100 * MIB})
    assert cgroups.memory_left(30 * MIB) == 70 * MIB


def test_missing_or_odd_files_set_no_limit(system):
    assert (cgroups.memory_left(0), Runner().workers) == (math.inf, 64)
    system("0::/\nodd", [("/", "fs", "cgroup2", "")], {"fs/cpu.max": "1 0", "fs/memory.max": ""})
    assert (cgroups.memory_left(0), Runner().workers) == (math.inf, 64)
