"""One rank's tasks, run on its threads for a round at a time."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from lisampi.parallel.comm import Bytes, Comm
from lisampi.sampling.records import Record
from lisampi.sampling.stage import Stage
from lisampi.sampling.task import Task
from lisampi.sampling.threaded_task import Division, ThreadedTask

SLICE_NANOSECONDS = 4e6  # between looks at the clock
THREADED_SLICES = 5  # at a time, since threads take a while to wake
OUTBOX_BYTES = 1 << 24  # a round ends early once a rank has this much to send


class Worker:
    def __init__(
        self, stage: Stage, tasks: range, team: Comm, saved: dict[int, Record], division: Division
    ) -> None:
        self._stage, self._team, self._saved = stage, team, saved
        self._sweeps = {task: saved[task].label.position if task in saved else 0 for task in tasks}
        self._waiting = deque(task for task in tasks if self._sweeps[task] < stage.sweeps)
        self._running: deque[Task] = deque()
        self._outbox: list[bytes] = []
        self._unsent = 0
        # The same on every member of a team, who must make the same calls.
        self._at_once, self._threads = division.running, min(team.allgather(division.threads))
        rows = max(stage.placement.shard_rows) / (team.size * self._threads)
        nanoseconds = SLICE_NANOSECONDS * (THREADED_SLICES if self._threads > 1 else 1)
        self._slice = max(int(nanoseconds / (stage.trees * (150 + rows / 7))), 1)

    @property
    def sweeps_done(self) -> int:
        return sum(self._sweeps.values()) if self._team.is_root else 0

    def run_round(self, time_is_up: Callable[[], bool]) -> None:
        threads = min(self._at_once, len(self._running) + len(self._waiting))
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
            while not pause and (left := self._stage.sweeps - task.sweeps):
                self._unsent += task.advance(min(self._slice, left))
                votes = np.array([time_is_up() or self._unsent > OUTBOX_BYTES], np.int64)
                self._team.add_in_place(votes)
                pause = bool(votes[0])
            self._sweeps[task.index] = task.sweeps
            self._outbox.append(task.take_draws())
            if task.sweeps == self._stage.sweeps:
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
        start, saved = partial(self._stage.start_task, index), self._saved.pop(index, None)
        if self._threads > 1:
            return ThreadedTask(start, self._threads, self._team, saved)
        return start(self._team, saved)

    def take_records(self, with_states: bool) -> Bytes:
        """The draws made since the last call and, for a checkpoint, where each task stands."""
        records, self._outbox = self._outbox, []
        if with_states:
            records += [task.state() for task in self._running]
        return np.frombuffer(b"".join(records), np.uint8)
