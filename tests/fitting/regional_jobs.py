"""Runs many small fits in one launch, which saves a second for each rank of each.

    mpiexec -n 5 python regional_jobs.py ranks JOBS     each job on its first few ranks
    python regional_jobs.py kill JOBS                   each job in a process that is killed

JOBS is a JSON list of the fields of `Job`.
"""

import json
import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from lisampi.fitting.job import run_fit
from lisampi.fitting.request import Inputs, Request
from lisampi.parallel.comm import Comm
from lisampi.sampling.task import ShardTask
from lisampi.sampling.tiered_task import TieredTask
from lisampi.spec.options import FitOptions, RunOptions
from lisampi.support.console import Console
from lisampi.support.errors import Stopped
from lisampi.support.stopping import Stopper

TASKS = {"shards": ShardTask, "tiers": TieredTask}
SINGLE_SWEEPS = {"sampling.worker.SLICE_NANOSECONDS": 0}


@dataclass
class Job:
    table: str
    output: str
    options: dict
    ranks: int = 1
    threads: int = 1
    limits: dict = field(default_factory=dict)  # constants of lisampi, by their path within it
    until: tuple | None = None  # the stage, and the sweeps of a task in it
    team: int = 1  # the size that the largest team of the second stage must have

    def run(self, comm, killing=False):
        """It resumes from a checkpoint, if there is one."""
        stopper, team_sizes = Stopper(), [1]
        interrupt = kill_this_process if killing else lambda: stopper.limit_time(-1)
        with ExitStack() as patches:
            for name, value in (self.limits | (SINGLE_SWEEPS if self.until else {})).items():
                patches.enter_context(mock.patch(f"lisampi.{name}", value))
            patches.enter_context(noting_teams(team_sizes))
            if self.until:
                patches.enter_context(interrupting(*self.until, interrupt))
            try:
                run_fit(comm, self._request(killing), Console(quiet=True), stopper)
            except Stopped:
                assert self.until
                return
        assert not self.until, f"{self} was never interrupted"
        assert max(comm.allgather(max(team_sizes))) == self.team, f"{self} had other teams"

    def _request(self, killing):
        def open_inputs():
            from lisampi.tables import ReadOptions, Roles, open_files

            return Inputs(open_files([self.table], ReadOptions()), Roles("y"))

        run = RunOptions(self.threads, checkpoint_every=0 if killing else 300, resume=True)
        return Request(open_inputs, FitOptions(**self.options), run, Path(self.output))


def kill_this_process():
    os.kill(os.getpid(), signal.SIGKILL)


def interrupting(stage, sweeps, interrupt):
    advance = TASKS[stage].advance

    def advance_and_interrupt(task, count):
        kept = advance(task, count)
        if task.sweeps == sweeps:
            interrupt()
        return kept

    return mock.patch.object(TASKS[stage], "advance", advance_and_interrupt)


def noting_teams(sizes):
    start = TieredTask.__init__

    def note_and_start(task, *arguments):
        sizes.extend(one.size for one in arguments if isinstance(one, Comm))
        start(task, *arguments)

    return mock.patch.object(TieredTask, "__init__", note_and_start)


def run_on_ranks(jobs):
    from lisampi.parallel.launcher import join_world

    world = join_world()
    from mpi4py import MPI

    with world.ending_all_on_failure():
        for job in jobs:
            with world.split(int(world.rank < job.ranks)) as comm:
                if world.rank < job.ranks:
                    job.run(comm)
                barrier = MPI.COMM_WORLD.Ibarrier()
                while not barrier.Test():
                    time.sleep(0.005)  # a rank that spins takes the core from those at work


def run_and_kill(jobs):
    # Once, and not in each forked process.
    import lisampi.store
    import lisampi.tables  # noqa: F401

    for job in jobs:
        if not (child := os.fork()):
            job.run(Comm(), killing=True)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


if __name__ == "__main__":
    run_all = {"ranks": run_on_ranks, "kill": run_and_kill}[sys.argv[1]]
    run_all([Job(**fields) for fields in json.loads(sys.argv[2])])
