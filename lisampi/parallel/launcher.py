"""What the launcher (mpiexec, srun, ...) says of this process, and joining the other ranks."""

import os
from typing import TYPE_CHECKING, Any

from lisampi.parallel.library import load_library, start_library
from lisampi.spec.options import whole_number
from lisampi.support.errors import LisampiError
from lisampi.support.machine import usable_cores

if TYPE_CHECKING:
    from lisampi.parallel.comm import Comm

# SLURM_NTASKS is no evidence of a launcher: the batch shell has it too.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
WRONG_MPIEXEC_REMEDY = (
    "use the mpiexec of the MPI library that mpi4py loads, or set MPI4PY_LIBMPI to this "
    "launcher's libmpi.so (on a cluster, `pip uninstall mpich` may be enough)"
)


def _first_set(names: tuple[str, ...]) -> tuple[str, int] | None:
    for name in names:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None


def launched() -> bool:
    return _first_set(SIZE_VARIABLES + RANK_VARIABLES) is not None


def launcher_name() -> str:
    # Inside a SLURM job, either mpiexec starts its helpers with srun.
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return "Open MPI's mpiexec"
    if "MPI_LOCALNRANKS" in os.environ:
        return "MPICH's mpiexec"
    return "srun" if "SLURM_STEP_NUM_TASKS" in os.environ else "the launcher"


def launcher_rank() -> int:
    found = _first_set((*RANK_VARIABLES, "SLURM_PROCID")) if launched() else None
    return found[1] if found else 0


def may_have_peers() -> bool:
    size = _first_set(SIZE_VARIABLES)
    return size[1] > 1 if size else launched()


def thread_count(asked: int | None, one_of_many: bool = False) -> int:
    """1 under a launcher, else the cores that this process may use."""
    if asked is not None:
        return whole_number("threads", asked)
    return 1 if one_of_many or launched() else usable_cores()


def join_world() -> "Comm":
    """All the launched ranks. A lone process needs no MPI library and starts none."""
    from lisampi.parallel.comm import Comm

    if not may_have_peers():
        return Comm()
    library = load_library()
    if library.lacks_pmix and "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ:
        raise _mismatch(f"{library} cannot be started by {launcher_name()}")  # it would abort
    start_library()
    from lisampi.parallel.mpi import MpiComm

    world = MpiComm()
    check_launcher_matches(world.size)
    return world


def adopt(comm: Any) -> "Comm":
    """The ranks of a caller's mpi4py communicator, or this process alone for None."""
    from lisampi.parallel.comm import Comm

    if comm is None:
        return Comm()
    from lisampi.parallel.mpi import MpiComm

    check_launcher_matches(MpiComm().size)
    return MpiComm(comm)


def check_launcher_matches(world_size: int) -> None:
    """Under the wrong launcher, every process believes itself to be rank 0 of 1."""
    size = _first_set(SIZE_VARIABLES)
    if world_size == 1 and size and size[1] > 1:
        name, value = size
        raise _mismatch(
            f"{launcher_name()} started {value} processes ({name}={value}) but MPI sees only one"
        )


def _mismatch(evidence: str) -> LisampiError:
    if launcher_name() != "srun":
        remedy = WRONG_MPIEXEC_REMEDY
    elif "SLURM_PTY_PORT" in os.environ:
        remedy = "in a shell from `srun --pty`, use mpiexec, or `unset SLURM_STEP_NUM_TASKS`"
    else:
        remedy = "use `srun --mpi=pmi2` (MPICH) or `srun --mpi=pmix` (Open MPI)"
    return LisampiError(f"{evidence}, so the launcher does not match the MPI library; {remedy}")
