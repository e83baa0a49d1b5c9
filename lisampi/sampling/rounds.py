"""The sampling loop of a whole job.

Every rank samples for a round of about half a second. Then all meet: they learn of errors and
requests to stop, and rank 0 gathers the new draws into its journal. Rounds are cut by the clock,
so no rank waits for a slower one, and the draws do not depend on where the cuts fall.
"""

import time

import numpy as np

from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Placement
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.records import Record, parse_records
from lisampi.sampling.worker import Worker
from lisampi.spec.specification import Specification
from lisampi.support.console import Console, Progress
from lisampi.support.errors import Stopped
from lisampi.support.stopping import Stopper

ROUND_SECONDS = 0.5


def scatter_states(comm: Comm, placement: Placement, checkpoint: Checkpoint) -> dict[int, Record]:
    """Give each rank the saved states of its tasks, whichever ranks ran them before."""

    def read_states() -> list[np.ndarray]:
        states = checkpoint.contents().states
        saved = [[states[t] for t in held.tasks if t in states] for held in placement.assignments()]
        parts = (b"".join(checkpoint.read(entry).to_bytes() for entry in own) for own in saved)
        return [np.frombuffer(part, np.uint8) for part in parts]

    received = comm.scatter(comm.on_root(read_states))
    return {record.task: record for record in parse_records(received.tobytes())}


def sample(
    comm: Comm,
    spec: Specification,
    worker: Worker,
    checkpoint: Checkpoint,
    *,
    threads: int,
    checkpoint_every: float,
    earlier_seconds: float,
    stopper: Stopper,
    console: Console,
) -> float:
    """Run every task to its end, or raise Stopped. Returns the seconds of sampling so far."""
    total = spec.options.tasks * spec.options.sweeps
    done = sum(comm.allgather(worker.sweeps_done))
    if done:
        console.note(f"Resuming from {checkpoint.folder} at {done / total:.0%}.")
    started = last_checkpoint = met = time.monotonic()
    seconds = earlier_seconds

    def time_is_up() -> bool:
        elapsed = time.monotonic() - met
        return elapsed > min(ROUND_SECONDS, checkpoint_every) or stopper.reason() is not None

    with Progress(console, "Sampling", total, done) as progress:
        while done < total:
            with comm.together():
                worker.run_round(threads, time_is_up)
            due = comm.is_root and time.monotonic() - last_checkpoint >= checkpoint_every
            reports = comm.allgather((worker.sweeps_done, stopper.reason(), due))
            met = time.monotonic()
            seconds = earlier_seconds + met - started
            done = sum(report[0] for report in reports)
            stop = next((report[1] for report in reports if report[1]), None)
            save = bool(stop) or reports[0][2] or done == total

            with comm.together():
                records = worker.take_records(with_states=save)
                checkpoint.length += comm.gather_into(records, checkpoint.write_ahead)
                if save and comm.is_root:
                    checkpoint.commit(spec, seconds)
                    last_checkpoint = met
                if stop and done < total and comm.is_root:
                    raise Stopped(
                        f"{stop} at {done / total:.0%}; the work is saved in {checkpoint.folder}. "
                        "Run the same command with --resume to continue"
                    )
            progress.show(done)
    return seconds
