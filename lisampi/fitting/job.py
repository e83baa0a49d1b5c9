"""The steps of a fit, in order. The command line and the Python functions both run this.

Every function here is collective. What rank 0 does alone is in planning.py and storing.py.
"""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from lisampi._ext.vector import chosen_path
from lisampi.diagnostics.heldout import fit_at_probe
from lisampi.families import family_of
from lisampi.fitting import announcing
from lisampi.fitting.planning import Plan, plan_fit
from lisampi.fitting.reading.crew import Crew
from lisampi.fitting.reading.filling import fill_shards
from lisampi.fitting.request import Request
from lisampi.fitting.storing import StoreDraft
from lisampi.fitting.treatment import add_propensity
from lisampi.parallel.comm import Comm
from lisampi.parallel.launcher import thread_count
from lisampi.prediction.predictor import Predictor
from lisampi.prediction.reducers import expected_draws
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.journal import Journal
from lisampi.sampling.resources import check_memory
from lisampi.sampling.rounds import Rounds
from lisampi.sampling.second_stage import exchange_rows
from lisampi.sampling.shards import ShardRows
from lisampi.sampling.stage import placements, shard_tasks
from lisampi.sampling.starting import shard_stage, tier_stage
from lisampi.spec.specification import Specification
from lisampi.support.console import Console
from lisampi.support.stopping import Stopper


@dataclass
class Job:
    """What the steps share."""

    comm: Comm
    threads: int
    request: Request
    checkpoint: Checkpoint
    console: Console
    stopper: Stopper
    crew: Crew
    plan: Plan | None  # on rank 0
    spec: Specification
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def root(self) -> Plan:
        """For work that only rank 0 does."""
        assert self.plan is not None
        return self.plan


def run_fit(comm: Comm, request: Request, console: Console, stopper: Stopper) -> None:
    """Only rank 0 opens the inputs, writes files and speaks. Others may help to read."""
    started = time.monotonic()
    console = console if comm.is_root else Console(quiet=True)
    with closing(Checkpoint(request.output)) as checkpoint:
        job = _read(comm, request, checkpoint, console, stopper)
        if job is None:
            return
        shards = _scatter(job)
        job.seconds["read"] = time.monotonic() - started
        _sample_and_gather(job, shards)
        _combine_and_store(job)
    comm.on_root(lambda: announcing.conclude(request.output, job.root.announced, console))


def _read(
    comm: Comm, request: Request, checkpoint: Checkpoint, console: Console, stopper: Stopper
) -> Job | None:
    """Survey the table and plan the fit. None if there is nothing to sample."""
    with comm.together():
        threads = thread_count(request.run.threads, one_of_many=comm.size > 1)
        chosen_path()
    crew = Crew(comm, stopper)
    plan = crew.led_by_root(lambda: plan_fit(request, checkpoint, comm.size, crew))
    with comm.together():
        if plan:
            announcing.announce(plan, request, comm.size, threads, console)
    if comm.broadcast(plan and plan.already_stored) or request.run.dry_run:
        return None
    spec = comm.broadcast(plan and plan.spec)
    return Job(comm, threads, request, checkpoint, console, stopper, crew, plan, spec)


def _scatter(job: Job) -> dict[int, ShardRows]:
    """Go through the table again, and deal its binned rows to the ranks of the first stage."""
    comm, plan = job.comm, job.plan
    check_memory(comm, job.spec, job.threads)
    survey, probe = (plan.survey, plan.probe) if plan else (None, None)
    placement = placements(job.spec, comm.size)[0]
    shards, fingerprint = fill_shards(
        comm, job.spec, placement, job.crew, survey, probe, job.stopper
    )
    comm.on_root(lambda: job.root.finish_reading(fingerprint))
    job.spec = comm.broadcast(plan and plan.spec)  # now with its fingerprint
    comm.on_root(lambda: job.checkpoint.begin(job.root.resumed))
    if job.spec.schema.treatment:
        add_propensity(comm, plan, shards, job.threads)
    return shards


def _sample_and_gather(job: Job, shards: dict[int, ShardRows]) -> None:
    """Each round's draws are gathered into rank 0's journal. Empties `shards`."""
    comm, spec, stages = job.comm, job.spec, placements(job.spec, job.comm.size)
    setting = comm.from_root(lambda: job.root.setting())
    rounds = Rounds(
        comm,
        spec,
        job.checkpoint,
        threads=job.threads,
        checkpoint_every=job.request.run.checkpoint_every,
        earlier_seconds=job.plan.resumed.sample_seconds if job.plan and job.plan.resumed else 0.0,
        stopper=job.stopper,
        console=job.console,
    )
    if shard_tasks(spec):
        rounds.run(shard_stage(setting, stages[0], shards))
    if spec.regional:
        tier_plan = comm.from_root(lambda: job.root.plan_tiers(setting, job.checkpoint))
        if shard_tasks(spec):
            journal = comm.on_root(lambda: Journal(spec, job.checkpoint))
            exchange_rows(comm, spec, journal, shards, *stages)
        rounds.run(tier_stage(setting, tier_plan, stages[-1], shards))
    shards.clear()
    job.seconds["sample"] = rounds.seconds


def _combine_and_store(job: Job) -> None:
    """Rank 0 writes the store; all ranks help with the predictions that go into it."""
    comm, plan = job.comm, job.plan
    # A failure of rank 0's file shows when it is closed, so the ranks agree once more after that.
    with comm.together(), ExitStack() as stack:
        draft = comm.on_root(
            lambda: StoreDraft.of_draws(job.root, job.checkpoint, job.request.output, stack)
        )
        store = draft.store if draft else None
        spec = comm.broadcast(store and store.spec)  # now with what the fit learned
        fitted = fit_at_probe(comm, spec, store, plan.probe if plan else None, job.threads)
        if spec.test_fingerprint:
            Predictor(comm, store, job.threads).stream(
                job.stopper.watching(plan.test.blocks) if plan and plan.test else None,
                expected_draws(family_of(spec)),
                lambda _, draws: draft.append_test_draws(draws) if draft else None,
                gathering_draws=True,
            )
        if draft:
            draft.finish(fitted, job.seconds)
    if plan:
        job.checkpoint.discard()
