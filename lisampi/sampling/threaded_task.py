"""A task that a rank's threads divide among them, as a team of ranks does: by rows and regions."""

import time
from collections.abc import Callable
from dataclasses import fields, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi._ext.vector import padded_zeros
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Assignment, even_slice
from lisampi.parallel.threads import Crew, ThreadComm
from lisampi.sampling.records import Record, parse_records
from lisampi.sampling.shards import ShardRows

if TYPE_CHECKING:
    from lisampi.sampling.task import Task

THREAD_ROWS = 25_000  # with fewer for each, threads spend longer meeting than they save
UNDIVIDED_SHARE = 0.15  # of a task's time, which more threads do not shorten

# Threads meet for every tree, so on a busy machine they mostly wait for one that has no core. If
# even the busiest has had little of one, half of them go on; later all try again.
JUDGED_AFTER_SECONDS, LEAST_BUSY_SHARE, RETRY_SECONDS = 0.5, 0.7, 30.0


class Division(NamedTuple):
    running: int  # tasks at one time
    threads: int  # on each of them


def divide_threads(held: Assignment, threads: int, cores: int) -> Division:
    """The quickest way through a rank's tasks. Only threads with a core each share a task."""
    tasks = len(held.tasks)
    at_once = min(threads if held.team_size == 1 else 1, tasks)
    most = min((share.rows for share in held.shares), default=0) // THREAD_ROWS

    def duration(way: Division) -> float:
        rounds = -(-tasks // min(way.running, cores))
        return rounds * (UNDIVIDED_SHARE + (1 - UNDIVIDED_SHARE) / way.threads)

    ways = [
        Division(running, max(min(min(threads, cores) // running, most), 1))
        for running in range(at_once, 0, -1)
    ]
    return min(ways, key=duration, default=Division(0, 1))


def own_rows(rows: ShardRows, team: Comm) -> ShardRows:
    """A thread's part of its rank's rows; all of them for a member that is a rank."""
    if not isinstance(team, ThreadComm):
        return rows
    part = even_slice(rows.share.rows, team.threads, team.thread)
    start, stop = part.start, part.stop
    bins = padded_zeros(len(rows.bins), len(part), np.uint8)
    bins[:, : len(part)] = rows.bins[:, start:stop]
    by_row = {
        field.name: values[start:stop]
        for field in fields(rows)
        if field.name != "bins" and isinstance(values := getattr(rows, field.name), np.ndarray)
    }
    share = rows.share._replace(start=rows.share.start + start, stop=rows.share.start + stop)
    return replace(rows, share=share, bins=bins, **by_row)


class ThreadedTask:
    def __init__(
        self,
        start: "Callable[[Comm, Record | None], Task]",
        threads: int,
        ranks: Comm,
        saved: Record | None,
    ) -> None:
        self._start, self._most_threads, self._ranks = start, threads, ranks
        self._earlier_draws = b""
        self._form(threads, saved)
        self.index, self.sweeps = self._parts[0].index, self._parts[0].sweeps

    def advance(self, sweeps: int) -> int:
        if self._ranks.size == 1:  # several would have to agree
            self._suit_the_load()
        started = time.monotonic()
        kept_bytes = sum(self._crew.run(lambda thread: self._parts[thread].advance(sweeps)))
        self._seconds += time.monotonic() - started
        self.sweeps += sweeps
        return kept_bytes

    def take_draws(self) -> bytes:
        earlier, self._earlier_draws = self._earlier_draws, b""
        return earlier + b"".join(self._crew.run(lambda thread: self._parts[thread].take_draws()))

    def state(self) -> bytes:
        return self._crew.run(lambda thread: self._parts[thread].state())[0]

    def _form(self, threads: int, saved: Record | None) -> None:
        self._parts: list[Task] = []  # frees their memory first
        self._crew = crew = Crew(threads, self._ranks)
        teams = crew.members if threads > 1 else [self._ranks]
        self._parts = crew.run(lambda thread: self._start(teams[thread], saved))
        self._formed = time.monotonic()
        self._start_judging()

    def _start_judging(self) -> None:
        self._seconds, self._crew.busy_seconds = 0.0, [0.0] * self._crew.size

    def _suit_the_load(self) -> None:
        if self._seconds < JUDGED_AFTER_SECONDS:
            return
        threads = self._crew.size
        if max(self._crew.busy_seconds) < LEAST_BUSY_SHARE * self._seconds:
            threads = max(threads // 2, 1)
        elif time.monotonic() - self._formed > RETRY_SECONDS:
            threads = self._most_threads
        if threads != self._crew.size:
            self._earlier_draws = self.take_draws()
            (saved,) = parse_records(self.state())
            self._form(threads, saved)
        self._start_judging()
