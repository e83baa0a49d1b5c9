"""One rank's tasks, run on its threads for a round at a time."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.placement import Placement
from lisampi.sampling.records import Record
from lisampi.sampling.shards import ShardRows
from lisampi.sampling.task import Task, first_state
from lisampi.spec.priors import shard_density
from lisampi.spec.specification import Specification

SLICE_NANOSECONDS = 4e6  # between looks at the clock
OUTBOX_BYTES = 1 << 24  # a round ends early once a rank has this much to send


class Worker:
    def __init__(
        self,
        spec: Specification,
        noise_rate: float,
        placement: Placement,
        tasks: range,
        shards: dict[int, ShardRows],
        team: Comm,
        saved: dict[int, Record],
    ) -> None:
        self._description, self._noise_rate, self._layout = spec, noise_rate, placement
        self._shards, self._team, self._saved = shards, team, saved
        self._features = np.array(
            [(f.bins, f.has_missing, f.categorical) for f in spec.schema.features], np.uint8
        )
        self._sweeps = {task: saved[task].position if task in saved else 0 for task in tasks}
        self._waiting = deque(t for t in tasks if self._sweeps[t] < spec.options.sweeps)
        self._running: deque[Task] = deque()
        self._outbox: list[bytes] = []
        self._unsent = 0
        # The same on every member of a team, who must make the same calls.
        rows = max(placement.shard_rows) / team.size
        self._slice = max(int(SLICE_NANOSECONDS / (spec.options.trees * (150 + rows / 7))), 1)

    @property
    def sweeps_done(self) -> int:
        return sum(self._sweeps.values()) if self._team.is_root else 0

    def run_round(self, threads: int, time_is_up: Callable[[], bool]) -> None:
        threads = min(threads, len(self._running) + len(self._waiting))
        self._unsent = 0
        if threads <= 1:
            self._work(time_is_up)
            return
        with ThreadPoolExecutor(threads) as pool:
            for work in [pool.submit(self._work, time_is_up) for _ in range(threads)]:
                work.result()

    def _work(self, time_is_up: Callable[[], bool]) -> None:
        while (task := self._next_task()) is not None:
            pause = False
            while not (pause or task.finished):
                self._unsent += task.advance(self._slice)
                votes = np.array([time_is_up() or self._unsent > OUTBOX_BYTES], np.int64)
                self._team.add_in_place(votes)
                pause = bool(votes[0])
            self._sweeps[task.index] = task.sweeps
            self._outbox.append(task.take_draws())
            if task.finished:
                self._outbox.append(task.state())
            else:
                self._running.append(task)
            del task  # frees its memory before the next task takes as much
            if pause:
                return

    def _next_task(self) -> Task | None:
        try:
            return self._running.popleft()
        except IndexError:
            pass
        try:
            index = self._waiting.popleft()
        except IndexError:
            return None
        spec = self._description
        shard = index // spec.options.chains
        density = shard_density(spec, self._layout.shard_rows[shard], self._noise_rate)
        state = self._saved.pop(index, None) or first_state(spec, index)
        return Task(spec, density, self._features, self._shards[shard], self._team, state)

    def take_records(self, with_states: bool) -> Bytes:
        """The draws made since the last call and, for a checkpoint, where each task stands."""
        records, self._outbox = self._outbox, []
        if with_states:
            records += [task.state() for task in self._running]
        return np.frombuffer(b"".join(records if self._team.is_root else []), np.uint8)
