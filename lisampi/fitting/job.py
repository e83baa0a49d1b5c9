"""The steps of a fit, in order. The command line and the Python functions both run this."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from lisampi._ext.vector import chosen_path
from lisampi.diagnostics.summary import result_lines, summarise
from lisampi.fitting.planning import Inputs, Plan
from lisampi.fitting.storing import write_store
from lisampi.parallel.comm import Comm
from lisampi.parallel.launcher import thread_count
from lisampi.parallel.placement import Placement
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.resources import check_memory, estimates
from lisampi.sampling.rounds import sample, scatter_states
from lisampi.sampling.shards import deal_of, receive_shards
from lisampi.sampling.worker import Worker
from lisampi.spec.options import FitOptions, RunOptions
from lisampi.spec.priors import noise_prior_rate
from lisampi.spec.specification import Specification
from lisampi.support.console import Console
from lisampi.support.stopping import Stopper


def run_fit(
    comm: Comm,
    open_inputs: Callable[[], Inputs],
    options: FitOptions,
    run: RunOptions,
    output: Path,
    console: Console,
    stopper: Stopper,
) -> None:
    """Collective. Only rank 0 opens the inputs, touches files and speaks."""
    started = time.monotonic()
    console = console if comm.is_root else Console(quiet=True)
    with comm.together():
        threads = thread_count(run.threads, one_of_many=comm.size > 1)
        chosen_path()

    with closing(Checkpoint(output)) as checkpoint:

        def make_plan() -> Plan:
            return Plan(open_inputs, options, run, output, checkpoint, comm.size)

        plan = comm.on_root(lambda: stopper.at_once(make_plan))
        if comm.broadcast(plan and plan.already_stored):
            console.note(f"{output} already holds this fit.")
            if not run.dry_run:
                comm.on_root(lambda: _discard_if_same(checkpoint, output))
            return
        spec: Specification = comm.broadcast(plan and plan.spec)
        placement = Placement(deal_of(spec).shard_rows(), spec.options.chains, comm.size)
        if plan:
            _announce(plan, console, estimates(spec, placement, threads) if run.dry_run else [])
        if run.dry_run:
            return

        check_memory(comm, spec, placement, threads)
        blocks = stopper.watching(plan.blocks()) if plan else None
        shards = receive_shards(comm, spec, placement, blocks)
        spec = comm.broadcast(plan and plan.spec)
        resumed = plan.resumed if plan else None
        comm.on_root(lambda: checkpoint.begin(resumed))
        saved = scatter_states(comm, placement, checkpoint)
        noise_rate = comm.from_root(lambda: noise_prior_rate(spec))
        if plan:
            del plan.survey  # it may hold parsed rows
        seconds = {"read": time.monotonic() - started}

        tasks = placement.assignment(comm.rank).tasks
        with comm.split(tasks[0] if tasks else placement.tasks + comm.rank) as team:
            seconds["sample"] = sample(
                comm,
                spec,
                Worker(spec, noise_rate, placement, tasks, shards, team, saved),
                checkpoint,
                threads=threads,
                checkpoint_every=run.checkpoint_every,
                earlier_seconds=resumed.sample_seconds if resumed else 0.0,
                stopper=stopper,
                console=console,
            )
        del shards
        write_store(
            comm,
            spec,
            plan,
            checkpoint,
            output,
            threads=threads,
            seconds=seconds,
            stopper=stopper,
        )
        if plan:
            checkpoint.discard()
    comm.on_root(lambda: _conclude(output, plan.warnings if plan else [], console))


def _announce(plan: Plan, console: Console, dry_run_lines: list[str]) -> None:
    for line in plan.describe() + dry_run_lines:
        if dry_run_lines:
            print(line)  # the result of a dry run
        else:
            console.note(line)
    for warning in plan.warnings:
        console.warn(warning)


def _discard_if_same(checkpoint: Checkpoint, output: Path) -> None:
    """A job killed just after it stored its fit leaves a checkpoint of that same fit."""
    from lisampi.store import Store

    if checkpoint.exists:
        stored = Store.open(output).spec
        if not checkpoint.manifest().spec.differences(stored):
            checkpoint.discard()


def _conclude(output: Path, warned: list[str], console: Console) -> None:
    from lisampi.store import Store

    summary = summarise(Store.open(output))
    for warning in summary["warnings"][len(warned) :]:
        console.warn(warning)
    for line in result_lines(summary):
        console.note(line)
