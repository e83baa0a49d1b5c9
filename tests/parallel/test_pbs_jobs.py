"""The PBS Pro and Torque scripts, run as shell scripts with PBS's variables and a mock qsub."""

import os
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from cluster_tools import SMALL, checkpoint_of, copy_job, wait_until
from helpers import ENVIRONMENT, cli, launcher, stored_arrays

pytestmark = pytest.mark.mpi

# The two differ only in their directives, so the quick tests leave one out.
both_schedulers = pytest.mark.parametrize(
    "suffix", ["pbs", pytest.param("torque", marks=pytest.mark.slow)]
)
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


@both_schedulers
def test_a_fit_resubmits_itself_and_then_predicts(tmp_path, start, small_store, suffix):
    finish(start(f"fit.{suffix}", NO_TIME), 75)
    submitted = f"-v LISAMPI_RESUBMISSIONS=1 fit.{suffix}\n"
    assert (tmp_path / "submitted").read_text() == submitted

    log = finish(start(f"fit.{suffix}", LISAMPI_RESUBMISSIONS="1"), 0)
    assert "at 33%" in log  # each of two ranks had done one task of six
    assert (tmp_path / "submitted").read_text() == submitted
    assert stored_arrays(tmp_path / "model.h5") == stored_arrays(small_store)

    finish(start(f"predict.{suffix}"), 0)
    expected = cli("predict", small_store, tmp_path / "new.csv", "-o", "-").stdout
    assert (tmp_path / "predictions.csv").read_text() == expected


@pytest.mark.slow
@both_schedulers
def test_other_endings_are_not_resubmitted(tmp_path, start, suffix):
    script = f"fit.{suffix}"
    assert "Error" in finish(start(script, {"train.csv": "missing.csv"}), 1)
    assert f"run qsub {script}" in finish(start(script, NO_TIME, LISAMPI_RESUBMISSIONS="20"), 75)

    endless = {"-o model.h5": "-o endless.h5 --burn 1000000000 --checkpoint-every 0.05"}
    job = start(script, endless)
    wait_until((checkpoint_of(tmp_path / "endless.h5") / "manifest.json").exists)
    os.killpg(job.pid, signal.SIGTERM)  # as qdel does
    assert "Stopped: received SIGTERM" in finish(job, None)
    assert not (tmp_path / "submitted").exists()
