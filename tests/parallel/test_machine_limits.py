"""Control groups, a scheduler's limits on a process, and a Python that lacks optional modules."""

import resource

import pytest
from cluster_tools import SMALL
from helpers import cli, stored_arrays

from lisampi.cli import checkup
from lisampi.parallel.comm import Comm
from lisampi.parallel.memory import free_memory
from lisampi.support import machine

VERSION_1 = {
    "self/cgroup": "4:memory:/job/step\n2:cpu,cpuacct:/job/step",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
    "memory/job/memory.limit_in_bytes": "5000",
    "memory/job/memory.stat": "total_cache 3000\ntotal_rss 1000",
}
VERSION_2 = {
    "self/cgroup": "0::/job/step",
    "job/cpu.max": "250000 100000",
    "job/step/cpu.max": "max 100000",
    "job/memory.max": "5000",
    "job/memory.stat": "anon 1000\nfile 3000",
    "job/step/memory.max": "max",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limits_of_a_group_above_bind(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(machine, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(64)))
    assert machine.usable_cores() == 3
    assert min(free_memory().values()) == 4000
    assert checkup._memory(Comm()).verdict == "warning"


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_either_limit_on_a_process_counts(monkeypatch, kind):
    limits = {kind: (10**6, 10**6)}
    unlimited = (resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(resource, "getrlimit", lambda asked: limits.get(asked, unlimited))
    assert min(free_memory().values()) < 0  # this process already has more


def test_a_fit_needs_neither_a_gigabyte_of_pmem_nor_lzma(tmp_path, train_csv, small_store):
    prelude = """
import atexit, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1200 * 10**6,) * 2)
sys.modules["_lzma"] = sys.modules["_bz2"] = None

@atexit.register
def report():
    from lisampi.cli.checkup import _python
    from lisampi.parallel.memory import free_memory
    print(min(free_memory().values()), _python().text)
"""
    said = cli("fit", train_csv, *SMALL, "-o", tmp_path / "model.h5", prelude=prelude).stdout
    assert stored_arrays(tmp_path / "model.h5") == stored_arrays(small_store)
    assert float(said.split()[0]) > 500e6
    assert "built without bzip2 and xz" in said
