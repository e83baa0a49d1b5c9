"""The PBS Pro and Torque scripts, run as shell scripts with PBS's variables and a mock qsub."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from cluster_tools import JOBS, SMALL, checkpoint_of, copy_job, is_open_mpi, wait_until
from helpers import ENVIRONMENT, command, launcher, stored_arrays

pytestmark = [pytest.mark.mpi, pytest.mark.slow]

NO_TIME = {"WALLTIME=04:00:00": "WALLTIME=00:00:09"}


@pytest.fixture
def start(tmp_path, train_csv):
    """Starts a script as PBS would: in the home folder, and in a session of its own."""
    home = tmp_path / "home"
    home.mkdir()
    (home / "nodes").write_text("localhost\nlocalhost\n")
    for name in ("train.csv", "new.csv"):
        (tmp_path / name).symlink_to(train_csv)
    mpiexec, *options = launcher(1)[:-2]
    for name, body in {
        "lisampi": f'exec {shlex.quote(sys.executable)} -m lisampi "$@"',
        "mpiexec": f'exec {shlex.join([shutil.which(mpiexec), *options])} "$@"',
        "qsub": 'echo "$@" >>submitted',
    }.items():
        (home / name).write_text(f"#!/bin/sh\n{body}\n")
        (home / name).chmod(0o755)
    pbs = {
        "PATH": f"{home}:{os.environ['PATH']}",
        "PBS_ENVIRONMENT": "PBS_BATCH",
        "PBS_JOBID": "17.server",
        "PBS_NODEFILE": str(home / "nodes"),
        "PBS_O_WORKDIR": str(tmp_path),
    }

    def start(script, edits=(), **variables):
        options = {"--target y": " ".join(map(str, SMALL))} if script.startswith("fit") else {}
        copy_job(script, tmp_path, options | dict(edits))
        return subprocess.Popen(
            ["bash", tmp_path / script],
            cwd=home,
            env=os.environ | ENVIRONMENT | pbs | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    return start


def finish(job, status):
    try:
        log = job.communicate(timeout=120)[0]
    except subprocess.TimeoutExpired:
        os.killpg(job.pid, signal.SIGKILL)
        raise
    assert status in (None, job.returncode), log
    return log


@pytest.mark.parametrize("job", ["fit", "predict"])
def test_the_two_schedulers_run_the_same_commands(job):
    pbs, torque = (
        re.sub(rf"(?m)^#.*\n|\.{suffix}", "", (JOBS / f"{job}.{suffix}").read_text())
        for suffix in ("pbs", "torque")
    )
    assert "mpiexec" in pbs
    assert pbs == torque


def test_a_fit_resubmits_itself_and_then_predicts(tmp_path, start, small_store):
    finish(start("fit.pbs", NO_TIME), 75)
    submitted = "-v LISAMPI_RESUBMISSIONS=1 fit.pbs\n"
    assert (tmp_path / "submitted").read_text() == submitted

    log = finish(start("fit.pbs", LISAMPI_RESUBMISSIONS="1"), 0)
    assert "at 33%" in log  # each of two ranks had done one task of six
    assert (tmp_path / "submitted").read_text() == submitted
    assert stored_arrays(tmp_path / "model.h5") == stored_arrays(small_store)

    finish(start("predict.pbs"), 0)
    expected = command("predict", small_store, tmp_path / "new.csv", "-o", "-").stdout
    assert (tmp_path / "predictions.csv").read_text() == expected


def test_other_endings_are_not_resubmitted(tmp_path, start):
    script = "fit.pbs"
    assert "Error" in finish(start(script, {"train.csv": "missing.csv"}), 1)
    assert f"run qsub {script}" in finish(start(script, NO_TIME, LISAMPI_RESUBMISSIONS="20"), 75)

    endless = {"-o model.h5": "-o endless.h5 --burn 1000000000 --checkpoint-every 0.05"}
    job = start(script, endless)
    wait_until((checkpoint_of(tmp_path / "endless.h5") / "manifest.json").exists)
    os.killpg(job.pid, signal.SIGTERM)  # as qdel does
    assert "Stopped: received SIGTERM" in finish(job, None) or is_open_mpi()
    assert not (tmp_path / "submitted").exists()


def test_torques_qdel_leaves_no_time_but_a_checkpoint(tmp_path, start):
    endless = {"-o model.h5": "-o model.h5 --burn 1000000000 --checkpoint-every 0.05"}
    job = start("fit.torque", endless)
    wait_until((checkpoint_of(tmp_path / "model.h5") / "manifest.json").exists)
    os.killpg(job.pid, signal.SIGTERM)
    os.killpg(job.pid, signal.SIGKILL)  # Torque's own shell has died of the first
    finish(job, -signal.SIGKILL)
    assert not (tmp_path / "submitted").exists()
    assert "Resuming" in finish(start("fit.torque", endless | NO_TIME), 75)
