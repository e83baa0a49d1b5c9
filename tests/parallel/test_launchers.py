"""Which processes are ranks, how many threads they run, and what MPI is asked for."""

import os
import shlex
import subprocess
import sys
import warnings

import pytest
from cluster_tools import SMALL, is_open_mpi, names_in
from helpers import ENVIRONMENT, cli, command, python
from helpers import launcher as launch

from lisampi import LisampiError, LisampiWarning
from lisampi.cli import _only_asks, _reads_standard_input
from lisampi.parallel import launcher
from lisampi.parallel.library import Library

LISAMPI = [sys.executable, "-m", "lisampi"]
NO_LIBRARY = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
SRUN = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 3}
HELPER_OF_SRUN = {"SLURM_STEP_NUM_TASKS": 1, "SLURM_PROCID": 0, "SLURM_CPUS_PER_TASK": 4}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": 4, "OMPI_COMM_WORLD_RANK": 3, "PMIX_RANK": 3}
HYDRA = {"PMI_SIZE": 4, "PMI_RANK": 3, "MPI_LOCALNRANKS": 4}


@pytest.fixture
def given(monkeypatch):
    def given(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return given


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        (SRUN, "srun --mpi=pmi2"),
        (SRUN | {"PMI_SIZE": 4, "PMI_RANK": 3}, "srun --mpi=pmi2"),
        (HELPER_OF_SRUN | OPEN_MPI, "use the mpiexec of"),
        (HELPER_OF_SRUN | HYDRA, "use the mpiexec of"),
        (HELPER_OF_SRUN | {"PMI_SIZE": 4, "PMI_RANK": 3}, "use the mpiexec of"),
        (HELPER_OF_SRUN | {"PMI_ID": 3, "MPI_LOCALNRANKS": 1}, "use the mpiexec of"),
        ({"MV2_COMM_WORLD_SIZE": 4, "MV2_COMM_WORLD_RANK": 3}, "use the mpiexec of"),
        ({"PALS_RANKID": 3}, "use the mpiexec of"),
    ],
)
def test_each_launcher_is_known_and_guarded(given, variables, remedy):
    given(variables)
    assert launcher.may_have_peers()
    assert launcher.launcher_rank() == 3
    launcher.check_launcher_matches(world_size=4)
    with pytest.raises(LisampiError, match=f"MPI sees only one.*{remedy}"):
        launcher.check_launcher_matches(world_size=1)
    given({"LISAMPI_ALONE": 1})
    assert (launcher.may_have_peers(), launcher.launcher_rank()) == (False, 0)


def test_a_batch_shell_is_no_launcher(given):
    given({"SLURM_NTASKS": 4, "SLURM_PROCID": 0})
    assert not launcher.launched()
    launcher.check_launcher_matches(world_size=1)


@pytest.mark.parametrize(
    ("library", "remedy"),
    [
        (Library("Open MPI", "4.1.4", False), "--mpi=pmix"),
        (Library("Intel MPI", "2021.11.0", False), "--mpi=pmi2.*I_MPI_PMI_LIBRARY"),
        (Library("MPICH", "3.4.0", False), "--mpi=pmi2.*cray_shasta"),
    ],
)
def test_the_remedy_under_srun_suits_the_library(given, library, remedy):
    given(SRUN)
    launcher._check_it_can_start(library)
    with pytest.raises(LisampiError, match=remedy):
        launcher.check_launcher_matches(1, library)


def test_open_mpi_5_is_not_started_by_pmi2(given):
    library = Library("Open MPI", "5.0.8", False)
    given(SRUN | {"PMI_SIZE": 4, "PMI_RANK": 3})
    with pytest.raises(LisampiError, match=r"cannot be started by srun.*--mpi=pmix"):
        launcher._check_it_can_start(library)
    given({"PMIX_RANK": 3})
    launcher._check_it_can_start(library)


def test_a_closed_line_to_the_launcher_names_the_remedy(given):
    given(HYDRA | {"PMI_FD": 987})
    with pytest.raises(LisampiError, match=r"has closed its line.*LISAMPI_ALONE=1"):
        launcher._check_it_can_start(Library("MPICH", "5.0.2", True))


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 16),
        ({"SLURM_CPUS_ON_NODE": 6}, 6),
        ({"PBS_NUM_PPN": 6}, 6),
        (SRUN, 1),
        (SRUN | {"SLURM_CPUS_PER_TASK": 2}, 2),
        (SRUN | {"SLURM_CPUS_PER_TASK": 32}, 16),
        (HELPER_OF_SRUN | HYDRA, 1),
        (HELPER_OF_SRUN | OPEN_MPI, 1),
    ],
)
def test_threads_follow_what_was_granted(given, monkeypatch, variables, threads):
    monkeypatch.setattr(launcher, "usable_cores", lambda: 16)
    given(variables)
    assert launcher.thread_count(None) == threads


def test_threads_that_are_bound_to_one_core_are_warned_of(given, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(launcher, "allowed_cores", lambda: {5})
    given(OPEN_MPI | {"OMPI_COMM_WORLD_RANK": 0})
    with pytest.warns(LisampiWarning, match=r"4 threads share the 1 core .*slot:PE=4"):
        assert launcher.thread_count(4) == 4
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        launcher.thread_count(1)


@pytest.mark.parametrize("line", ["", "--version", "-h", "fit --help", "predict m.h5 --bad -h"])
def test_help_and_the_version_are_told_from_work(line):
    assert _only_asks(line.split())
    assert not _only_asks(["fit", "t.csv", "--target", "-h", "-o", "m.h5"])


@pytest.mark.parametrize("line", ["--version", "fit --help"])
def test_help_and_the_version_never_join(line):
    # Joining would fail for want of a library.
    assert "lisampi" in cli(*line.split(), env=NO_LIBRARY | {"PMI_SIZE": "2"}).stdout


@pytest.mark.parametrize(("words", "joins"), [([], False), (["/dev/stdin"], True)])
def test_a_shell_from_srun_pty_keeps_its_rank_and_a_script_passes_it_on(words, joins):
    ask = "from lisampi.parallel.launcher import may_have_peers; print(may_have_peers())"
    variables = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    typed = f"{shlex.join([sys.executable, '-c', ask])}\nexit\n"
    said = subprocess.check_output(
        ["bash", *words], input=typed, text=True, env=os.environ | variables, timeout=60
    )
    assert said == f"{joins}\n"


@pytest.mark.mpi
def test_a_subprocess_of_a_rank_runs_alone(tmp_path, train_csv, small_store):
    predict = [*LISAMPI, "predict", str(small_store), str(train_csv), "-o"]
    program = f"""
import os, shlex, subprocess
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
words = [*{predict}, f"{{rank}}.csv"]
assert (os.system(shlex.join(words)) if rank else subprocess.call(words)) == 0
MPI.COMM_WORLD.Barrier()
"""
    python("-c", program, ranks=2, cwd=tmp_path)
    command(*predict[3:], tmp_path / "alone.csv")
    assert len({(tmp_path / f"{name}.csv").read_text() for name in (0, 1, "alone")}) == 1


@pytest.mark.mpi
def test_ranks_with_different_commands_are_refused(tmp_path, train_csv):
    first, second = ([*LISAMPI, "fit", train_csv, *SMALL, "-o", name] for name in ("a.h5", "b.h5"))
    done = subprocess.run(
        list(map(str, [*launch(1), *first, ":", "-n", 1, *second])),
        cwd=tmp_path,
        env=os.environ | ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 2
    assert done.stderr.count("-o b.h5`, but ranks share one command") == 1
    assert names_in(tmp_path) == []


@pytest.mark.mpi
def test_ranks_join_through_a_script_and_ask_only_for_funneled_threads(monkeypatch):
    if not is_open_mpi():  # this way of starting ranks sets other variables
        monkeypatch.setenv("LISAMPI_TEST_MPIEXEC", shlex.join([*launch(1)[:-2], "-pmi-port"]))
    program = """
from lisampi.parallel.launcher import join_world
assert join_world().size == 2
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_FUNNELED
"""
    script = f"{shlex.join([sys.executable, '-c', program])}; exit $?"
    words = [*launch(2), "sh", "-c", script]
    subprocess.run(words, env=os.environ | ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)


def test_standard_input_under_mpich_is_warned_of(tmp_path):
    assert not _reads_standard_input(["predict", "m.h5", "new.csv", "-o", "-"])
    variables = {"PMI_SIZE": "1", "PMI_RANK": "0", "MPI_LOCALNRANKS": "1"}
    log = command("predict", tmp_path / "no.h5", "-", "-o", "-", env=variables, status=1).stderr
    assert log.startswith("Warning: MPICH's mpiexec dies")
