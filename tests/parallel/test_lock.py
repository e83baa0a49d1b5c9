"""The lock that holds across hosts. Another host is this one under another name."""

import os
import socket
import subprocess
import sys
import threading
import time

import pytest
from cluster_tools import names_in

from lisampi import LisampiError
from lisampi.cli import checkup
from lisampi.sampling import lock
from lisampi.sampling.lock import FolderLock


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    monkeypatch.setattr(lock, "POLL_SECONDS", 0.005)
    monkeypatch.setattr(lock, "WAIT_SECONDS", 0.05)


def held_from_another_host(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "node7")
        held = FolderLock(folder)
        held.acquire()
    return held


def test_a_live_job_on_another_host_keeps_it(tmp_path):
    first, second = held_from_another_host(tmp_path), FolderLock(tmp_path)
    with pytest.raises(LisampiError, match=r"another fit is using .* from node7;"):
        second.acquire()
    first.check()
    first.release()
    second.acquire()
    second.release()
    assert names_in(tmp_path) == []


def test_a_silent_job_loses_it_and_may_write_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "VOID_AFTER_SECONDS", 0.1)
    monkeypatch.setattr(FolderLock, "_keep_beating", lambda *_: None)
    first, second = held_from_another_host(tmp_path), FolderLock(tmp_path)
    started = time.monotonic()
    second.acquire()
    assert time.monotonic() - started > 0.1
    with pytest.raises(LisampiError, match="taken over by another fit"):
        first.check()
    first.release()
    second.check()


@pytest.mark.parametrize("reaped", [True, False])
def test_a_job_killed_on_this_host_is_not_waited_for(tmp_path, monkeypatch, reaped):
    program = (
        "import os, pathlib, sys; from lisampi.sampling.lock import FolderLock\n"
        "FolderLock(pathlib.Path(sys.argv[1])).acquire(); os.kill(os.getpid(), 9)"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path]) as job:
        job.wait() if reaped else os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
        (left,) = names_in(tmp_path)
        monkeypatch.setattr(lock.time, "sleep", lambda _: pytest.fail("it waited"))
        resumed = FolderLock(tmp_path)
        resumed.acquire()
    assert left not in names_in(tmp_path)
    resumed.release()


def test_of_jobs_that_arrive_together_one_holds_it_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WAIT_SECONDS", 60)
    together, inside, most = threading.Barrier(6), [], []

    def job():
        mine = FolderLock(tmp_path / "folder")
        together.wait()
        for _ in range(5):
            mine.acquire()
            inside.append(mine)
            time.sleep(0.001)
            most.append(len(inside))
            inside.remove(mine)
            mine.release()

    jobs = [threading.Thread(target=job) for _ in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, jobs))
    assert most == [1] * 30


def test_the_doctor_warns_of_a_folder_that_cannot_carry_it(tmp_path, monkeypatch):
    assert checkup._output_folder(tmp_path).verdict == "ok"
    monkeypatch.setattr(os, "utime", lambda *_, **__: None)
    assert checkup._output_folder(tmp_path).verdict == "warning"
