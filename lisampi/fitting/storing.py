"""From rank 0's journal to the finished store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lisampi.diagnostics.assessment import assess
from lisampi.fitting.planning import Plan
from lisampi.parallel.comm import Comm
from lisampi.prediction.intervals import on_outcome_scale
from lisampi.prediction.predictor import Predictor
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.shards import deal_of
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError
from lisampi.support.stopping import Stopper

if TYPE_CHECKING:
    from lisampi.store import StoreWriter


def write_store(
    comm: Comm,
    spec: Specification,
    plan: Plan | None,
    checkpoint: Checkpoint,
    output: Path,
    *,
    threads: int,
    seconds: dict[str, float],
    stopper: Stopper,
) -> None:
    """Collective: all ranks help with the predictions that go into the store."""
    started = time.monotonic()
    # A failure of rank 0's file shows when it is closed, so the ranks agree once more after that.
    with comm.together(), ExitStack() as stack:
        writer = store = None
        with comm.together():
            if plan is not None:
                from lisampi.store import writing_store

                writer = stack.enter_context(writing_store(output, checkpoint.folder, spec))
                split_counts = _copy_draws(spec, checkpoint, writer)
                store = writer.read_back()
        assessment = assess(comm, spec, store, plan.probe if plan else None, threads)

        if spec.test_fingerprint:
            Predictor(comm, store, threads).stream(
                stopper.watching(plan.test) if plan and plan.test else None,
                lambda f: on_outcome_scale(f, spec.binary),
                lambda _, f: writer.append_test_draws(f, plan.test_rows) if plan and writer else 0,
                gathering_draws=True,
            )

        if plan and writer and assessment:
            from lisampi.store import Measurements

            heldout = assessment.heldout
            writer.write_probe_draws(assessment.probe_draws)
            writer.write_measurements(
                Measurements(
                    seconds=seconds | {"store": time.monotonic() - started},
                    split_counts=split_counts,
                    heldout_rmse=heldout and heldout.rmse,
                    calibrated_sigma2=heldout and heldout.noise_variance,
                    diagnostics=assessment.diagnostics,
                    warnings=plan.warnings + assessment.warnings,
                )
            )


def _copy_draws(spec: Specification, checkpoint: Checkpoint, writer: "StoreWriter") -> list[int]:
    from lisampi.store import TaskDraws

    options, contents = spec.options, checkpoint.contents()
    tasks = range(options.tasks)
    entries = [entry for task in tasks for entry in contents.draws[task]]
    ends = np.cumsum([0, *(entry.header.words for entry in entries)])
    starts = [entry.header.task * options.draws + entry.header.position for entry in entries]
    if ends.tolist() != [*starts, options.forests] or len(contents.states) != options.tasks:
        raise LisampiError(f"{checkpoint.folder} lacks some draws; remove it and fit again")

    def draws() -> Iterator[TaskDraws]:
        for record in map(checkpoint.read, entries):
            yield TaskDraws(record.forests, record.words.view(np.float64))

    return writer.write_draws(
        draws(),
        leaves=sum(entry.header.leaves for entry in entries),
        set_bytes=sum(entry.header.set_bytes for entry in entries),
        shard_rows=deal_of(spec).shard_rows(),
        moves=np.array([checkpoint.read(contents.states[task]).words[1:] for task in tasks]),
    )
