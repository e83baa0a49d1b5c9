"""Threads that divide one chain give the draws of one thread."""

import itertools

import numpy as np
import pytest
from cluster_tools import fit_here
from helpers import cli, mixed_table, stored_arrays

from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Assignment, Share
from lisampi.parallel.threads import Crew
from lisampi.sampling import rounds, threaded_task, worker
from lisampi.sampling.threaded_task import divide_threads
from lisampi.support.errors import Stopped

BRIEF = ["--target", "y", "--trees", 9, "--chains", 1, "--burn", 20, "--draws", 5]
FULL, REGIONS = ["--method", "full"], ["--shards", 1, "--regions", "2,5"]


@pytest.fixture
def crews(monkeypatch):
    """Lets threads divide a small table on any machine, and lists the sizes of their crews."""
    sizes = []
    monkeypatch.setattr(threaded_task, "THREAD_ROWS", 50)
    monkeypatch.setattr(threaded_task, "JUDGED_AFTER_SECONDS", np.inf)
    monkeypatch.setattr(rounds, "own_cores", lambda _: 64)
    monkeypatch.setattr(threaded_task, "Crew", lambda n, ranks: sizes.append(n) or Crew(n, ranks))
    return sizes


def fitted(store, table, *options):
    fit_here(table, *BRIEF, *options, "-o", store, "--overwrite")
    return stored_arrays(store)


@pytest.mark.parametrize(
    ("tasks", "rows", "team", "threads", "cores", "expected"),
    [
        (4, 10**6, 1, 16, 16, (4, 4)),
        (4, 10**6, 1, 6, 6, (2, 3)),
        (4, 10**6, 1, 4, 4, (4, 1)),
        (4, 60_000, 1, 16, 16, (4, 2)),
        (4, 1000, 1, 16, 16, (4, 1)),
        (1, 10**6, 1, 16, 2, (1, 2)),
        (4, 10**6, 1, 16, 2, (4, 1)),
        (4, 10**6, 2, 8, 8, (1, 8)),
        (0, 0, 1, 8, 8, (0, 1)),
    ],
)
def test_threads_are_divided_among_tasks(tasks, rows, team, threads, cores, expected):
    held = Assignment(range(tasks), [Share(0, 0, rows)] * (tasks > 0), team)
    assert divide_threads(held, threads, cores) == expected


@pytest.mark.parametrize(
    ("options", "binary", "threads", "sizes"),
    [
        (FULL, False, 2, [2]),
        (REGIONS, False, 3, [3]),  # one thread owns no region of the first tier
        (REGIONS, True, 2, [2]),
        (["--shards", 2, "--regions", "4"], False, 4, [2, 2, 4]),
    ],
)
def test_the_draws_are_those_of_one_thread(tmp_path, crews, options, binary, threads, sizes):
    table, path, store = mixed_table(1003), tmp_path / "t.csv", tmp_path / "model.h5"
    table.assign(y=table.y > 4 if binary else table.y).to_csv(path, index=False)
    alone = fitted(store, path, *options, "--threads", 1)
    assert fitted(store, path, *options, "--threads", threads) == alone
    assert crews == sizes


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["--errors", "student", "--sparse"],
        ["--weights", "size"],
        ["--target", "step", "--outcome", "count", "--offset", "size"],
        ["--target", "step", "--outcome", "ordered"],
        ["--target", "step", "--outcome", "classes"],
    ],
    ids=" ".join,
)
def test_so_are_those_of_other_likelihoods(tmp_path, train_csv, crews, options):
    fit = [tmp_path / "model.h5", train_csv, *REGIONS, *options, "--threads"]
    assert fitted(*fit, 1) == fitted(*fit, 7)
    assert min(crews) > 1


def test_a_fit_goes_on_with_other_threads(tmp_path, train_csv, crews, monkeypatch):
    alone = fitted(tmp_path / "alone.h5", train_csv, *REGIONS, "--threads", 1)
    monkeypatch.setattr(worker, "SLICE_NANOSECONDS", 0)
    resume = [train_csv, *BRIEF, *REGIONS, "-o", tmp_path / "model.h5", "--resume"]
    for threads in (3, 1, 2):
        with pytest.raises(Stopped):
            fit_here(*resume, "--threads", threads, "--time-limit", 0)
    fit_here(*resume, "--threads", 2)
    assert stored_arrays(tmp_path / "model.h5") == alone
    assert crews == [3, 2, 2]


def test_threads_that_get_no_cores_give_way_and_come_back(tmp_path, train_csv, crews, monkeypatch):
    alone = fitted(tmp_path / "model.h5", train_csv, *REGIONS, "--threads", 1)
    monkeypatch.setattr(worker, "SLICE_NANOSECONDS", 0)
    monkeypatch.setattr(threaded_task, "JUDGED_AFTER_SECONDS", 1e-9)
    monkeypatch.setattr(threaded_task, "RETRY_SECONDS", 0)
    monkeypatch.setattr(threaded_task, "LEAST_BUSY_SHARE", 0.5)
    # A thread's clock stands still while it has company, and races while it is alone.
    ticks = itertools.count()
    monkeypatch.setattr("time.thread_time", lambda: 1e3 * next(ticks) * (crews[-1] == 1))
    assert fitted(tmp_path / "model.h5", train_csv, *REGIONS, "--threads", 4) == alone
    assert crews[:5] == [4, 2, 1, 4, 2]


@pytest.mark.parametrize("failing", [0, 2])
def test_a_thread_that_fails_ends_the_others(failing):
    crew = Crew(3, Comm())

    def work(thread):
        if thread == failing:
            raise MemoryError("only here")
        crew.members[thread].add_in_place(np.ones(1, np.int64))

    with pytest.raises(MemoryError, match="only here"):
        crew.run(work)


@pytest.mark.slow
@pytest.mark.mpi
def test_threads_divide_a_ranks_part_of_a_team(tmp_path, train_csv):
    prelude = """
from lisampi.parallel import placement
from lisampi.sampling import rounds, threaded_task
placement.TEAM_MEMBER_ROWS = threaded_task.THREAD_ROWS = 50
rounds.own_cores = lambda comm: 3 + comm.rank
crew = threaded_task.Crew
threaded_task.Crew = lambda *given: print(given[0], given[1].size, flush=True) or crew(*given)
"""
    store = tmp_path / "model.h5"
    options = [*BRIEF, *REGIONS, "--threads", 4, "-o", store]
    assert cli("fit", train_csv, *options, prelude=prelude, ranks=2).stdout == "3 2\n"
    assert stored_arrays(store) == fitted(tmp_path / "alone.h5", train_csv, *REGIONS)
