"""The programs between the launcher and this one, whose variables this one has inherited."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lisampi.support.machine import PROC, read_text

# What starts a rank on its host. A launcher that is itself run by a rank has that rank's variables.
STARTERS = ("hydra_", "pmi_proxy", "mpiexec", "mpirun", "orte", "prte", "slurmstepd", "mpispawn")
SHELLS = ("sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish")
MPI_PROGRAM, SHELL = "an MPI program", "a shell from `srun --pty`"


@cache
def rank_holder(variables: frozenset[str]) -> str | None:
    """What holds the rank that these NAME=VALUE describe, if this process does not.

    A rank can join MPI only once, and what is typed in a shell is not typed on the other ranks.
    A script or a profiler that merely passes the rank on holds nothing.
    """
    for process in _ancestors():
        if read_text(process / "comm").startswith(STARTERS):
            return None
        mapped = read_text(process / "maps")
        if "/mpi4py/MPI." in mapped:  # even without a launcher: Open MPI then sets the variables
            return MPI_PROGRAM
        if not variables <= set(read_text(process / "environ").split("\0")):
            return None
        if "/libmpi" in mapped and "LD_PRELOAD" not in os.environ:  # or a tracer put it there
            return MPI_PROGRAM
        if "SLURM_PTY_PORT" in os.environ and _is_a_shell_without_script(process):
            return SHELL
    return None


def _ancestors() -> Iterator[Path]:
    number = os.getppid()
    while status := read_text(PROC / f"{number}/stat"):
        yield PROC / str(number)
        number = int(status.rpartition(")")[2].split()[1])


def _is_a_shell_without_script(process: Path) -> bool:
    program, *words = read_text(process / "cmdline").rstrip("\0").split("\0")
    return Path(program).name.lstrip("-") in SHELLS and all(word[:1] == "-" for word in words)
