"""What the launcher (mpiexec, srun, ...) says of this process, and joining the other ranks."""

import os
import shlex
import stat
import sys
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from lisampi.parallel.ancestry import SHELL, rank_holder
from lisampi.parallel.library import Library, load_library, start_library
from lisampi.spec.options import THREADS
from lisampi.support.errors import LisampiError, LisampiWarning, UsageError
from lisampi.support.machine import allowed_cores, usable_cores
from lisampi.support.phrases import counted

if TYPE_CHECKING:
    from lisampi.parallel.comm import Comm

OPEN_MPI, HYDRA, SRUN = "Open MPI's mpiexec", "MPICH's mpiexec", "srun"
UNNAMED = "the launcher"


class Launcher(NamedTuple):
    """Its name, and the variables that it sets."""

    name: str
    sign: str
    rank: str
    size: str = ""


# Innermost first: in a SLURM job, an mpiexec starts its helpers with srun, whose variables the
# ranks then inherit. SLURM_NTASKS and SLURM_PROCID are no sign: the batch shell has them too.
LAUNCHERS = (
    Launcher(OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    Launcher("mpirun_rsh", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    Launcher(HYDRA, "PMI_ID", "PMI_ID"),  # with -pmi-port
    Launcher(HYDRA, "MPI_LOCALNRANKS", "PMI_RANK", "PMI_SIZE"),
    Launcher("Cray's mpiexec", "PALS_RANKID", "PALS_RANKID"),
    Launcher(SRUN, "SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    Launcher(UNNAMED, "PMI_SIZE", "PMI_RANK", "PMI_SIZE"),
    Launcher(UNNAMED, "PMI_RANK", "PMI_RANK"),
    Launcher(UNNAMED, "PMIX_RANK", "PMIX_RANK"),
    Launcher("aprun", "ALPS_APP_PE", "ALPS_APP_PE"),
)
ALONE = "LISAMPI_ALONE"
WRONG_MPIEXEC_REMEDY = (
    "use the mpiexec of the MPI library that mpi4py loads, or set MPI4PY_LIBMPI to this "
    "launcher's libmpi.so (on a cluster, `pip uninstall mpich` may be enough)"
)
STANDARD_INPUT_LIMIT = (
    f"{HYDRA} dies, and the job with it, when more than 64 kB of standard input wait to be read; "
    "name a file instead"
)


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _in_environment() -> Launcher | None:
    found = [each for each in LAUNCHERS if _number(each.sign) is not None]
    if (_number("PMI_SIZE") or 0) > (_number("SLURM_STEP_NUM_TASKS") or 0):
        found = [each for each in found if each.name != SRUN]  # srun only started the launcher
    return found[0] if found else None


def reason_to_run_alone() -> str | None:
    """Why the launcher's variables, though set, do not make this process a rank."""
    if _number(ALONE) and _in_environment():
        return f"{ALONE} is set"
    holder = _rank_holder()
    return holder and f"{holder} started it"


def _rank_holder() -> str | None:
    if (launcher := _in_environment()) is None:
        return None
    names = {launcher.sign, launcher.rank} & set(os.environ)
    return rank_holder(frozenset(f"{name}={os.environ[name]}" for name in names))


def in_srun_shell() -> bool:
    return _rank_holder() == SHELL


def _launcher() -> Launcher | None:
    return None if reason_to_run_alone() else _in_environment()


def launched() -> bool:
    return _launcher() is not None


def launcher_name() -> str:
    launcher = _launcher()
    return launcher.name if launcher else UNNAMED


def launcher_rank() -> int:
    launcher = _launcher()
    return (_number(launcher.rank) or 0) if launcher else 0


def may_have_peers() -> bool:
    launcher = _launcher()
    return launcher is not None and _number(launcher.size) != 1


def thread_count(asked: int | None, one_of_many: bool = False) -> int:
    """By default, the cores that are this process's own: 1 where it cannot tell them."""
    if asked is not None:
        _warn_if_bound(threads := THREADS("threads", asked))
        return threads
    # A rank's subprocess, too, shares its host with the other ranks.
    launcher = None if in_srun_shell() else _in_environment()
    if launcher and launcher.name == SRUN:
        granted = _number("SLURM_CPUS_PER_TASK") or 1
    elif launcher or one_of_many:
        granted = 1
    else:  # not every site binds a job to its cores
        granted = _number("SLURM_CPUS_ON_NODE") or _number("PBS_NUM_PPN") or sys.maxsize
    return min(granted, usable_cores())


def _warn_if_bound(threads: int) -> None:
    cores = len(allowed_cores())
    if cores < min(threads, os.cpu_count() or 1) and launched() and launcher_rank() == 0:
        warnings.warn(
            f"{threads} threads share the {counted(cores, 'core')} to which {launcher_name()} "
            f"bound this rank; {binding_remedy(threads)}",
            LisampiWarning,
            stacklevel=3,
        )


def binding_remedy(threads: int | str) -> str:
    if launcher_name() == OPEN_MPI:
        return f"give mpiexec `--map-by slot:PE={threads}` or `--bind-to none`"
    if launcher_name() == SRUN:
        return f"give srun `--cpus-per-task={threads}`"
    return "have it bind each rank to more cores"


def srun_advice(library: Library | None) -> str:
    """How srun starts this library's ranks."""
    vendor = library.vendor if library else ""
    if vendor == "Open MPI":
        return "use `srun --mpi=pmix`, or mpiexec if `srun --mpi=list` lacks that"
    if vendor == "Intel MPI":
        return "use `srun --mpi=pmi2`, with I_MPI_PMI_LIBRARY set to SLURM's libpmi2.so"
    return "use `srun --mpi=pmi2` (on a Cray, `--mpi=cray_shasta` and the module cray-mpich-abi)"


def join_world() -> "Comm":
    """All the launched ranks. A lone process needs no MPI library and starts none."""
    from lisampi.parallel.comm import Comm

    if not may_have_peers():
        return Comm()
    library = load_library()
    _check_it_can_start(library)
    start_library()
    from lisampi.parallel.mpi import MpiComm

    world = MpiComm()
    check_launcher_matches(world.size, library)
    _check_one_command(world, sys.argv[1:])
    return world


def adopt(comm: Any) -> "Comm":
    """The ranks of a caller's mpi4py communicator, or this process alone for None."""
    from lisampi.parallel.comm import Comm

    if comm is None:
        return Comm()
    from lisampi.parallel.mpi import MpiComm

    check_launcher_matches(MpiComm().size, load_library())
    return MpiComm(comm)


def _check_it_can_start(library: Library) -> None:
    """In these cases MPI would abort the job with words of its own."""
    has_pmix = "PMIX_RANK" in os.environ
    if (library.lacks_pmix and has_pmix and "PMI_RANK" not in os.environ) or (
        library.needs_pmix and not has_pmix and launcher_name() == SRUN
    ):
        raise _mismatch(f"{library} cannot be started by {launcher_name()} like this", library)
    if library.lacks_pmix and (line := _number("PMI_FD")) is not None and not _is_socket(line):
        raise LisampiError(
            f"the program that started lisampi has closed its line to {launcher_name()}; start "
            f"lisampi directly, or set {ALONE}=1 to run it as a process of its own"
        )


def _is_socket(descriptor: int) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


def _check_one_command(world: "Comm", words: list[str]) -> None:
    first = world.broadcast(words)
    with world.together():
        if words != first:
            raise UsageError(
                f"rank 0 was given `{shlex.join(first)}` and rank {world.rank} "
                f"`{shlex.join(words)}`, but ranks share one command; give all the same, or set "
                f"{ALONE}=1 to run each as a process of its own"
            )


def check_launcher_matches(world_size: int, library: Library | None = None) -> None:
    """Under the wrong launcher, every process believes itself to be rank 0 of 1."""
    launcher = _launcher()
    if launcher is None or world_size > 1:
        return
    if (size := _number(launcher.size) or 0) > 1:
        started = f"{size} processes ({launcher.size}={size})"
    elif launcher_rank() > 0 or (_number("MPI_LOCALNRANKS") or 0) > 1:
        started = "several processes"
    else:
        return
    raise _mismatch(f"{launcher.name} started {started} but MPI sees only one", library)


def _mismatch(evidence: str, library: Library | None) -> LisampiError:
    remedy = srun_advice(library) if launcher_name() == SRUN else WRONG_MPIEXEC_REMEDY
    return LisampiError(f"{evidence}, so the launcher does not match the MPI library; {remedy}")
