"""lisampi doctor, and the guard against a launcher of another MPI."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cluster_tools import SMALL, names_in
from helpers import cli

from lisampi.cli import checkup
from lisampi.parallel.comm import Comm

VERDICTS = (checkup.OK, checkup.WARNING, checkup.FAILED)
MPIEXEC = {
    "mpich": shutil.which("mpiexec.hydra", path=str(Path(sys.executable).parent)),
    "openmpi": shutil.which("mpiexec.openmpi"),
}
LIBRARY = {"mpich": f"{sys.prefix}/lib/libmpi.so.12", "openmpi": "libmpi.so.40"}
needs_both = pytest.mark.skipif(not all(MPIEXEC.values()), reason="needs MPICH and Open MPI")


@pytest.fixture
def no_library(monkeypatch):
    monkeypatch.delenv("MPI4PY_MPIABI", raising=False)
    monkeypatch.setenv("MPI4PY_LIBMPI", "/nowhere/libmpi.so")


def checks(result):
    """(verdict, text) by subject, each of which must be printed once."""
    lines = [line for line in result.stdout.splitlines() if line[:8].strip() in VERDICTS]
    found = {line[8:].partition(":")[0]: (line[:8].strip(), line[23:]) for line in lines}
    assert len(found) == len(lines)
    return found


@pytest.mark.mpi
def test_a_healthy_launch(tmp_path):
    found = checks(cli("doctor", tmp_path, ranks=2))
    assert list(found) == [
        *["lisampi", "MPI library", "Launcher", "Ranks", "Threads", "Memory"],
        *["Vector path", "Collectives", "Output folder"],
    ]
    assert found["Launcher"] == ("ok", f"{found['MPI library'][1].rpartition(' ')[0]}'s mpiexec")
    assert found["Ranks"][1].startswith("2 ranks on 1 host")
    assert "microseconds" in found["Collectives"][1]
    assert found["Output folder"][0] == "ok"
    assert names_in(tmp_path) == []


@pytest.mark.mpi
def test_faults_of_single_ranks_are_reported_once(tmp_path):
    prelude = """
import os
from lisampi.support import version
from lisampi.parallel.launcher import launcher_rank
if launcher_rank() == 1:
    os.environ["LISAMPI_SIMD"], version.__version__ = "abacus", "0.0"
"""
    result = cli("doctor", tmp_path / "missing", prelude=prelude, ranks=2, status=1)
    failed = {name: text for name, (verdict, text) in checks(result).items() if verdict == "FAILED"}
    assert "use one environment" in failed["Ranks"]
    assert "LISAMPI_SIMD=abacus" in failed["Vector path"]
    assert "create it" in failed["Output folder"]
    assert result.stderr.count("Error: failed checks: Ranks, Vector path, Output folder;") == 1


@pytest.mark.slow
def test_one_process_needs_no_library_but_a_writable_folder(tmp_path, no_library):
    found = checks(cli("doctor", tmp_path))
    assert found["MPI library"][0] == "warning"
    assert "pip install mpich" in found["MPI library"][1]

    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    found = checks(cli("doctor", tmp_path, prelude=prelude, status=1))
    assert found["Output folder"][0] == "FAILED"
    assert "free some space" in found["Output folder"][1]
    assert names_in(tmp_path) == []


@pytest.mark.slow
@pytest.mark.mpi
def test_a_launcher_without_a_library_fails(tmp_path, no_library):
    result = cli("doctor", tmp_path, ranks=2, status=1)
    assert checks(result)["MPI library"][0] == "FAILED"
    assert result.stderr.count("Error") == 1


def test_a_collective_that_adds_wrongly_fails():
    class Faulty(Comm):
        def add_in_place(self, sums):
            np.add(sums, 1, out=sums)

    assert checkup._collectives(Comm()).verdict == "ok"
    assert checkup._collectives(Faulty()).verdict == "FAILED"


@pytest.mark.slow
@pytest.mark.mpi
@needs_both
@pytest.mark.parametrize(("starter", "library"), [("mpich", "openmpi"), ("openmpi", "mpich")])
def test_the_launcher_of_another_mpi(tmp_path, train_csv, monkeypatch, starter, library):
    monkeypatch.setenv("LISAMPI_TEST_MPIEXEC", MPIEXEC[starter])
    monkeypatch.delenv("MPI4PY_MPIABI", raising=False)
    monkeypatch.setenv("MPI4PY_LIBMPI", LIBRARY[library])
    log = cli("fit", train_csv, *SMALL, "-o", tmp_path / "model.h5", ranks=2, status=1).stderr
    assert log.count("does not match the MPI library; use the mpiexec of") == 1
    assert "Traceback" not in log
    assert "Warning" not in log
    assert names_in(tmp_path) == []
    assert checks(cli("doctor", tmp_path, ranks=2, status=1))["Launcher"][0] == "FAILED"

    (tmp_path / "mpiexec").symlink_to(shutil.which(MPIEXEC[starter]))
    alone = cli("doctor", tmp_path, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    verdict, text = checks(alone)["Launcher"]
    assert verdict == "warning"
    assert "set MPI4PY_LIBMPI" in text

    monkeypatch.setenv("MPI4PY_LIBMPI", LIBRARY[starter])  # the remedy works
    assert checks(cli("doctor", tmp_path, ranks=2))["Launcher"][0] == "ok"
