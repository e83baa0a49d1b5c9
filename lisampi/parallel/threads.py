"""A team whose members are threads. They may also be one rank's part of a team of ranks."""

import socket
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.team import NestedTeam, SharingTeam, Team
from lisampi.parallel.comm import Bytes, Comm, Counts
from lisampi.support.machine import allowed_cores, core_quota

T = TypeVar("T")

SPIN_SECONDS = 1e-3


class Crew:
    """The threads. The caller's is the first, and the only one to talk to other ranks."""

    def __init__(self, size: int, ranks: Comm) -> None:
        self.size, self.ranks = size, ranks
        self.busy_seconds = [0.0] * size
        self._failures: list[BaseException] = []
        self._pool = ThreadPoolExecutor(max(size - 1, 1))
        failures = self._failures

        def on_long_wait(_member: int) -> None:
            if failures:
                raise RuntimeError("another thread of the team has failed")

        memory, table = np.empty(SharingTeam.bytes_for(size), np.uint8), [None] * size
        teams = [SharingTeam(memory.data, n, size, SPIN_SECONDS, on_long_wait) for n in range(size)]
        self.members = [ThreadComm(n, team, table, ranks) for n, team in enumerate(teams)]

    def run(self, work: Callable[[int], T]) -> list[T]:
        """On all threads at once, each with its number. The first failure ends it, and the crew."""
        results: list[Any] = [None] * self.size

        def attempt(thread: int) -> None:
            started = time.thread_time()
            try:
                results[thread] = work(thread)
            except BaseException as error:
                self._failures.append(error)
            self.busy_seconds[thread] += time.thread_time() - started

        try:
            others = [self._pool.submit(attempt, thread) for thread in range(1, self.size)]
            attempt(0)
            wait(others)
        except BaseException as error:  # Ctrl-C, or no more threads to be had
            self._failures.append(error)
        if self._failures:
            raise self._failures[0]
        return results


class ThreadComm(Comm):
    """Has the collectives that a task uses. Members are numbered rank after rank."""

    def __init__(self, thread: int, team: SharingTeam, table: list[Any], ranks: Comm) -> None:
        self.thread, self.threads = thread, len(table)
        self.rank, self.size = ranks.rank * self.threads + thread, ranks.size * self.threads
        self._team, self._table, self._ranks = team, table, ranks
        self._nothing = np.zeros(1, np.int64)

    def adder(self) -> Team:
        if self._ranks.size == 1:
            return self._team
        return NestedTeam(self._team, self._ranks.adder() if self.thread == 0 else None)

    def add_in_place(self, sums: NDArray[np.int64]) -> None:
        flat = np.frombuffer(sums, np.int64)
        self._team.add_in_place(flat)
        if self._ranks.size > 1:
            if self.thread == 0:
                self._ranks.add_in_place(flat)
            else:
                flat[:] = 0
            self._team.add_in_place(flat)

    def allgather(self, value: T) -> list[T]:
        by_rank = self._from_first(value, self._ranks.allgather)
        return [each for values in by_rank for each in values]

    def broadcast(self, value: Any) -> Any:
        return self.allgather(value)[0]

    def gather(self, part: Bytes) -> Bytes:
        whole = self._from_first(part, lambda parts: self._ranks.gather(np.concatenate(parts)))
        return whole if self.is_root else whole[:0]

    def exchange(self, sent: NDArray[Any], counts: Counts, received_counts: Counts) -> NDArray[Any]:
        pieces = np.split(sent, np.cumsum(counts)[:-1])
        if self._ranks.size > 1:
            arrived = self._from_first((pieces, received_counts), self._exchange_among_ranks)
            return np.concatenate(arrived[self.thread :: self.threads])
        return self._among_threads(
            pieces, lambda by_sender: np.concatenate([theirs[self.thread] for theirs in by_sender])
        )

    def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("a team of threads lacks this collective")

    broadcast_array = scatter = gather_into = split = _unsupported

    def _exchange_among_ranks(self, given: list[tuple[list[Any], Counts]]) -> list[NDArray[Any]]:
        """The pieces for this rank: by the member that sent them, and then by receiving thread."""
        ranks, threads = self._ranks.size, self.threads
        leaving = [
            pieces[rank * threads + thread]
            for rank in range(ranks)
            for pieces, _ in given
            for thread in range(threads)
        ]
        counts = np.array([len(piece) for piece in leaving])
        arriving = np.column_stack([received_counts for _, received_counts in given]).ravel()
        by_rank = (each.reshape(ranks, -1).sum(axis=1) for each in (counts, arriving))
        received = self._ranks.exchange(np.concatenate(leaving), *by_rank)
        return np.split(received, np.cumsum(arriving)[:-1])

    def _among_threads(self, value: Any, use: Callable[[list[Any]], T]) -> T:
        """Every thread uses the values of all, which nobody changes meanwhile."""
        self._table[self.thread] = value
        self._team.add_in_place(self._nothing)
        result = use(list(self._table))
        self._team.add_in_place(self._nothing)
        self._table[self.thread] = None
        return result

    def _from_first(self, value: Any, use: Callable[[list[Any]], T]) -> T:
        result = self._among_threads(value, lambda values: None if self.thread else use(values))
        return self._among_threads(result, lambda results: results[0])


def own_cores(comm: Comm) -> int:
    """Collective. This rank's share of the cores that it may use."""
    host, mine = socket.gethostname(), allowed_cores()
    neighbours = [cores for their_host, cores in comm.allgather((host, mine)) if their_host == host]
    users = Counter(core for cores in neighbours for core in cores)
    share = min(sum(1 / users[core] for core in mine), core_quota())
    return max(int(share + 0.01), 1)
