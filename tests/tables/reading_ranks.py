"""Run under mpiexec: fits on the first few ranks, as the JSON on the command line lists them."""

import json
import os
import signal
import sys
from pathlib import Path

from mpi4py import MPI

from lisampi.fitting.job import run_fit
from lisampi.fitting.reading import exchange
from lisampi.fitting.request import Inputs, Request
from lisampi.parallel.mpi import MpiComm
from lisampi.spec.options import FitOptions, RunOptions
from lisampi.support.console import Console
from lisampi.support.errors import LisampiError
from lisampi.support.stopping import Stopper
from lisampi.tables import Roles, limits, open_files
from lisampi.tables.survey.stretch_reader import StretchReader

limits.STRETCH_BYTES, limits.TEXT_BLOCK_BYTES, exchange.SCATTER_BYTES = 100, 5000, 20_000
world, home = MPI.COMM_WORLD, Path.cwd()


class Listener(Console):
    def __init__(self, heard):
        super().__init__(quiet=True)
        self.warn = heard.append


def fit(comm, name, table, options, signalled=None):
    """What this rank read, and was told."""
    told, stopper = {"rows": 0, "said": []}, Stopper()

    def note_ends(reader, scan, y, locate):
        told["rows"] += len(y)
        if comm.rank == signalled:
            os.kill(os.getpid(), signal.SIGUSR1)
        real(reader, scan, y, locate)

    real, StretchReader._note_ends = StretchReader._note_ends, note_ends
    roles = Roles("y", **options.pop("roles", {}))
    sizes = FitOptions(trees=3, burn=2, draws=2, thin=1, **options)
    request = Request(
        lambda: Inputs(open_files([table]), roles), sizes, RunOptions(1), home / f"{name}.h5"
    )
    try:
        with stopper.catching_signals():
            run_fit(comm, request, Listener(told["said"]), stopper)
    except LisampiError as error:
        told["said"].append(f"Error: {error}")
    StretchReader._note_ends = real
    return told


os.chdir(home / f"rank-{min(world.rank, 2)}")
results = {}
for name, (ranks, *case) in json.loads(sys.argv[1]).items():
    some = world.Split(world.rank < ranks, world.rank)
    own = fit(MpiComm(some), name, *case) if world.rank < ranks else None
    results[name] = MpiComm(world).allgather(own)[:ranks]
if world.rank == 0:
    print(json.dumps(results))
