"""Signals, sent to the launcher as a scheduler or a terminal sends them."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from cluster_tools import (
    ONE_TASK,
    SMALL,
    checkpoint_of,
    fit_here,
    is_open_mpi,
    names_in,
    wait_until,
)
from helpers import ENVIRONMENT, cli, launcher

from lisampi.cli.common import Session
from lisampi.spec.specification import Specification
from lisampi.support.errors import Stopped

ENDLESS = [*SMALL, "--burn", 10**9]
SLOW_MPI = [pytest.mark.slow, pytest.mark.mpi]


@contextmanager
def running(*arguments, ranks=None):
    with subprocess.Popen(
        [*launcher(ranks), sys.executable, "-m", "lisampi", *map(str, arguments)],
        env=os.environ | ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A suite that runs in the background would pass on an order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        pytest.param("SIGINT", None, marks=pytest.mark.slow),
        pytest.param("SIGTERM", 2, marks=pytest.mark.mpi),
        pytest.param("SIGUSR1", 2, marks=SLOW_MPI),
        pytest.param("SIGINT", 2, marks=SLOW_MPI),
    ],
)
def test_a_signal_ends_in_a_checkpoint(tmp_path, train_csv, capsys, name, ranks):
    store = tmp_path / "model.h5"
    fit = ["fit", train_csv, *ENDLESS, "-o", store, "--checkpoint-every", 0.05]
    with running(*fit, ranks=ranks) as process:
        wait_until((checkpoint_of(store) / "manifest.json").exists)
        process.send_signal(getattr(signal, name))
        log = process.communicate(timeout=60)[0]

    if ranks and name != "SIGUSR1" and is_open_mpi():
        assert process.returncode != 0  # it kills the ranks, perhaps before they have saved
    else:
        assert process.returncode == 75, log
        assert log.count(f"Stopped: received {name} at 0%") == 1
    assert "Traceback" not in log
    with pytest.raises(Stopped, match="time limit"):
        fit_here(train_csv, *ENDLESS, *ONE_TASK, "-o", store, "--resume")
    assert "Resuming" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.mpi
def test_a_signal_to_one_rank_stops_all_and_saves_their_work(tmp_path, train_csv):
    prelude = """
import signal
from lisampi.parallel.launcher import launcher_rank
from lisampi.sampling.worker import Worker
run_round = Worker.run_round
if launcher_rank() == 1:
    Worker.run_round = lambda *given: (signal.raise_signal(signal.SIGUSR1), run_round(*given))
"""
    store = tmp_path / "model.h5"
    log = cli("fit", train_csv, *ENDLESS, "-o", store, prelude=prelude, ranks=2, status=75).stderr
    assert log.count("Stopped: received SIGUSR1") == 1
    assert (checkpoint_of(store) / "manifest.json").exists()  # none was due by the clock


def test_a_signal_during_reading_is_not_taken_for_damage(tmp_path, train_csv, monkeypatch):
    store, session = tmp_path / "model.h5", Session()
    with pytest.raises(Stopped):
        fit_here(train_csv, *SMALL, *ONE_TASK, "-o", store)
    monkeypatch.setattr(
        Specification, "from_json", lambda _: session.stopper._on_signal(signal.SIGTERM, None)
    )
    with pytest.raises(Stopped, match=r"^received SIGTERM; run the same command with --resume"):
        fit_here(train_csv, *SMALL, "-o", store, "--resume", session=session)
    assert (checkpoint_of(store) / "manifest.json").exists()


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=SLOW_MPI)])
def test_other_commands_leave_no_half_written_file(tmp_path, ranks):
    simulate = ["simulate", "friedman", "--rows", 10**8, "-o", tmp_path / "t.csv"]
    with running(*simulate, ranks=ranks) as process:
        wait_until(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
        process.terminate()
        log = process.communicate(timeout=60)[0]
    assert process.returncode != 0
    assert log.count("Error: interrupted") == 1, log
    assert names_in(tmp_path) == []
