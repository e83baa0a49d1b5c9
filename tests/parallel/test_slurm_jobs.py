"""The SLURM scripts under a real SLURM. Run pytest on this file through scripts/private-slurm.

The jobs that must wait for a time limit are all submitted at the start, to wait side by side.
"""

import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from cluster_tools import checkpoint_of, copy_job, fit_here, wait_until
from helpers import ENVIRONMENT, command, stored_arrays

from lisampi.support.machine import usable_cores

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("LISAMPI_PRIVATE_SLURM" not in os.environ, reason="no private SLURM"),
]

LONG = "--method modlisa --shards 2 --chains 1 --burn 20000 --draws 20"  # some seconds of sampling
ENDLESS = {"--target y": "--target y --thin 1000000 --checkpoint-every 0.2"}
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")


def slurm(*words, **options):
    return subprocess.check_output(words, env=os.environ | ENVIRONMENT, text=True, **options)


class Job:
    def __init__(self, folder, script, edits=(), options=()):
        copy_job(script, folder, edits)
        self.folder, self.store = folder, folder / "model.h5"
        self.id = slurm("sbatch", "--parsable", *options, script, cwd=folder).strip()

    @property
    def log(self):
        return "".join(path.read_text() for path in self.folder.glob(f"*-{self.id}.log"))

    def outcome(self):
        """State, restarts and exit status, once the job has ended for good."""
        wait_until(lambda: self._show()["JobState"] in ENDED, 240)
        shown = self._show()
        print(self.log)
        return shown["JobState"], int(shown["Restarts"]), int(shown["ExitCode"].split(":")[0])

    def ranks(self):
        """Their process numbers, once they have the table."""
        wait_until(lambda: "Method:" in self.log)
        found = []
        for process in Path("/proc").glob("[0-9]*"):  # only the private cluster's are here
            with suppress(OSError):
                variables = (process / "environ").read_text().split("\0")
                if f"SLURM_JOB_ID={self.id}" in variables and "PMI_SIZE=2" in variables:
                    found.append(int(process.name))
        assert len(found) == 2
        return found

    def _show(self):
        return dict(re.findall(r"(\w+)=(\S*)", slurm("scontrol", "show", "job", self.id)))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("slurm") / "train.csv"
    command("simulate", "friedman", "--rows", 6000, "-o", path)
    return path


@pytest.fixture(scope="module")
def long_fit(table, tmp_path_factory):
    def submit(edits=()):
        arguments = {"train.csv": f"{table} {LONG}", "--ntasks=8": "--ntasks=2"}
        return Job(tmp_path_factory.mktemp("job"), "fit.slurm", arguments | dict(edits))

    return submit


@pytest.fixture(scope="module", autouse=True)
def waiting_jobs(long_fit):
    one_minute = {"--time=04:00:00": "--time=00:01:00"}  # the least that SLURM allows
    slow_set_up = {"# module load mpich": "((SLURM_RESTART_COUNT)) || sleep 49"}
    jobs = {"punctual": long_fit(one_minute | slow_set_up), "late": long_fit(one_minute)}
    for rank in jobs["late"].ranks():
        os.kill(rank, signal.SIGSTOP)  # SLURM wakes them at the time limit
    jobs["bereaved"] = long_fit()
    os.kill(jobs["bereaved"].ranks()[1], signal.SIGKILL)
    return jobs


@pytest.fixture(scope="module")
def undisturbed(table):
    fit_here(table, "--target", "y", *LONG.split(), "-o", table.with_name("undisturbed.h5"))
    return stored_arrays(table.with_name("undisturbed.h5"))


def test_the_unedited_scripts_fit_and_predict(tmp_path, table):
    for name in ("train.csv", "new.csv"):
        (tmp_path / name).symlink_to(table)
    fit = Job(tmp_path, "fit.slurm")
    predict = Job(tmp_path, "predict.slurm", options=[f"--dependency=afterok:{fit.id}"])
    assert fit.outcome() == ("COMPLETED", 0, 0)
    assert fit.log.count("Method: modlisa, 2 shards") == 1
    assert predict.outcome() == ("COMPLETED", 0, 0)
    expected = command("predict", fit.store, table, "-o", "-").stdout
    assert (tmp_path / "predictions.csv").read_text() == expected


def test_plain_srun_is_refused_and_not_requeued(long_fit):
    job = long_fit({"MPI=pmi2": "MPI=none"})
    assert job.outcome() == ("FAILED", 0, 1)
    assert job.log.count("Error: srun started 2 processes") == 1
    assert "use `srun --mpi=pmi2`" in job.log
    assert not job.store.exists()


def test_threads_follow_the_cores_of_a_task(tmp_path):
    said = slurm("srun", "--ntasks=1", "--cpus-per-task=2", "lisampi", "doctor", tmp_path)
    assert re.search(rf"Threads: +{min(2, usable_cores())} a rank", said)


def test_a_shell_from_srun_pty_runs_lisampi_alone_and_under_mpiexec(tmp_path):
    typed = (
        "lisampi --version >version; lisampi doctor >alone; "
        "SLURM_OVERLAP=1 mpiexec -n 2 lisampi doctor >mpiexec </dev/null; "
        "SLURM_OVERLAP=1 srun --mpi=pmi2 -n 2 lisampi doctor >srun </dev/null; exit\n"
    )
    keyboard, terminal = pty.openpty()
    shell = ["srun", "--pty", "--mpi=pmi2", "--ntasks=2", "bash", "--norc"]
    with subprocess.Popen(shell, cwd=tmp_path, stdin=terminal, stdout=terminal) as srun:
        try:
            os.read(keyboard, 1)  # the prompt
            os.write(keyboard, typed.encode())
            assert srun.wait(60) == 0
        finally:
            srun.kill()
    assert "lisampi, version" in (tmp_path / "version").read_text()
    assert "SLURM_OVERLAP=1" in (tmp_path / "alone").read_text()
    for name in ("mpiexec", "srun"):
        assert "2 ranks on 1 host" in (tmp_path / name).read_text()


@pytest.mark.skipif("LISAMPI_TEST_OPEN_MPI_5" not in os.environ, reason="no Open MPI 5")
def test_open_mpi_5_under_pmi2_names_the_remedy(long_fit):
    library = f"{os.environ['LISAMPI_TEST_OPEN_MPI_5']}/lib/libmpi.so.40"
    job = long_fit({"# module load mpich": f"export MPI4PY_LIBMPI={library}"})
    assert job.outcome() == ("FAILED", 0, 1)
    assert job.log.count("use `srun --mpi=pmix`") == 1


def test_a_cancelled_job_saves_its_work_and_stays_cancelled(long_fit):
    job = long_fit(ENDLESS)
    wait_until((checkpoint_of(job.store) / "manifest.json").exists)
    slurm("scancel", job.id)
    assert job.outcome()[:2] == ("CANCELLED", 0)
    assert job.log.count("Stopped: received SIGTERM at") == 1


def test_requeues_are_limited(long_fit):
    job = long_fit(ENDLESS | {"MOST_REQUEUES=20": "MOST_REQUEUES=0"})
    job.ranks()
    slurm("scancel", "--signal=USR1", job.id)
    assert job.outcome() == ("FAILED", 0, 75)
    assert "Stopped: received SIGUSR1" in job.log
    assert "submit this script again" in job.log


def test_a_job_ends_when_one_rank_dies(waiting_jobs):
    assert waiting_jobs["bereaved"].outcome()[:2] == ("FAILED", 0)


def test_a_job_stops_before_its_time_limit_and_is_requeued(waiting_jobs, undisturbed):
    job = waiting_jobs["punctual"]
    state, restarts, _ = job.outcome()
    assert state == "COMPLETED"
    assert restarts >= 1
    assert re.search(r"Stopped: reached the time limit .*Requeueing.*Resuming", job.log, re.DOTALL)
    assert stored_arrays(job.store) == undisturbed
    assert not checkpoint_of(job.store).exists()


def test_a_job_that_overruns_its_time_limit_is_requeued(waiting_jobs, undisturbed):
    job = waiting_jobs["late"]
    state, restarts, _ = job.outcome()
    assert state == "COMPLETED"
    assert restarts >= 1
    assert "DUE TO TIME LIMIT" in job.log
    assert stored_arrays(job.store) == undisturbed
