"""The sampling loop of a whole job.

Every rank samples for a round of about half a second. Then all meet: they learn of errors and
requests to stop, and rank 0 gathers the new draws into its journal. Rounds are cut by the clock,
so no rank waits for a slower one, and the draws do not depend on where the cuts fall.
"""

import time

import numpy as np

from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.threads import own_cores
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.records import Record, parse_records
from lisampi.sampling.stage import Stage, all_tasks, shard_tasks
from lisampi.sampling.threaded_task import divide_threads
from lisampi.sampling.worker import Worker
from lisampi.spec.specification import Specification
from lisampi.support.console import Console, Progress
from lisampi.support.errors import Stopped
from lisampi.support.stopping import Stopper

ROUND_SECONDS = 0.5


class Rounds:
    """Every call is collective."""

    def __init__(
        self,
        comm: Comm,
        spec: Specification,
        checkpoint: Checkpoint,
        *,
        threads: int,
        checkpoint_every: float,
        earlier_seconds: float,
        stopper: Stopper,
        console: Console,
    ) -> None:
        self._comm, self._spec, self._checkpoint = comm, spec, checkpoint
        self._threads, self._checkpoint_every = threads, checkpoint_every
        self._stopper, self._console = stopper, console
        self._last_checkpoint = self._met = time.monotonic()
        self._started = self._met - earlier_seconds
        # In the progress shown, a sweep counts by the rows that it covers.
        first_stage, tasks = shard_tasks(spec), all_tasks(spec)
        self._weights = [1] * first_stage + [spec.options.shard_count] * (tasks - first_stage)
        self._total = sum(self._weights) * spec.options.sweeps
        if done := comm.from_root(self._saved_progress):
            console.note(f"Resuming from {checkpoint.folder} at {done / self._total:.0%}.")

    @property
    def seconds(self) -> float:
        """Of sampling, with those of earlier jobs."""
        return self._met - self._started

    def run(self, stage: Stage) -> None:
        """Run every task of the stage to its end, or raise Stopped."""
        comm, tasks = self._comm, stage.tasks_of(self._comm.rank)
        saved = self._scatter_states(stage)
        held = stage.placement.assignment(comm.rank)
        division = divide_threads(held, self._threads, own_cores(comm))
        with comm.split(tasks[0] if tasks else len(self._weights) + comm.rank) as team:
            self._run_rounds(stage, Worker(stage, tasks, team, saved, division))

    def _run_rounds(self, stage: Stage, worker: Worker) -> None:
        comm = self._comm
        before = sum(self._weights[: stage.first_task]) * stage.sweeps
        weight, needed = self._weights[stage.first_task], stage.placement.tasks * stage.sweeps
        sweeps = sum(comm.allgather(worker.sweeps_done))
        self._met = time.monotonic()
        with Progress(self._console, "Sampling", self._total, before + weight * sweeps) as progress:
            while sweeps < needed:
                with comm.together():
                    worker.run_round(self._time_is_up)
                due = time.monotonic() - self._last_checkpoint >= self._checkpoint_every
                reports = comm.allgather((worker.sweeps_done, self._stopper.reason(), due))
                self._met = time.monotonic()
                sweeps = sum(report[0] for report in reports)
                stop = next((report[1] for report in reports if report[1]), None)
                with comm.together():
                    self._gather(worker, save=bool(stop) or reports[0][2] or sweeps == needed)
                    if stop and comm.is_root:
                        self._stop_if_unfinished(stop, before + weight * sweeps)
                progress.show(before + weight * sweeps)

    def _time_is_up(self) -> bool:
        longest = min(ROUND_SECONDS, self._checkpoint_every)
        return time.monotonic() - self._met > longest or self._stopper.reason() is not None

    def _gather(self, worker: Worker, save: bool) -> None:
        records = worker.take_records(with_states=save)
        self._checkpoint.length += self._comm.gather_into(records, self._checkpoint.write_ahead)
        if save and self._comm.is_root:
            self._checkpoint.commit(self._spec, self.seconds)
            self._last_checkpoint = self._met

    def _stop_if_unfinished(self, reason: str, done: int) -> None:
        if done < self._total:
            raise Stopped(
                f"{reason} at {done / self._total:.0%}; the work is saved in "
                f"{self._checkpoint.folder}. Run the same command with --resume to continue"
            )

    def _saved_progress(self) -> int:
        states = self._checkpoint.contents().states
        return sum(
            weight * states[task].label.position
            for task, weight in enumerate(self._weights)
            if task in states
        )

    def _scatter_states(self, stage: Stage) -> dict[int, Record]:
        """Give each rank the saved states of its tasks, whichever ranks ran them before."""

        def read_states() -> list[Bytes]:
            states, parts = self._checkpoint.contents().states, []
            for rank in range(self._comm.size):
                saved = [states[task] for task in stage.tasks_of(rank) if task in states]
                part = b"".join(self._checkpoint.read(entry).to_bytes() for entry in saved)
                parts.append(np.frombuffer(part, np.uint8))
            return parts

        received = self._comm.scatter(self._comm.on_root(read_states))
        return {record.label.task: record for record in parse_records(received.tobytes())}
