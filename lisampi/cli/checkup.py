"""The checks of `lisampi doctor`."""

import importlib.util
import os
import platform
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lisampi.parallel import launcher
from lisampi.parallel.comm import Comm
from lisampi.parallel.library import Library, load_library
from lisampi.parallel.memory import free_memory
from lisampi.sampling.lock import shows_beats
from lisampi.support.errors import LisampiError
from lisampi.support.files import explaining_write_errors, replacing
from lisampi.support.machine import allowed_cores, core_quota
from lisampi.support.phrases import counted, size
from lisampi.support.version import __version__

OK, WARNING, FAILED = "ok", "warning", "FAILED"

TIMED_SUMS = 50
SLOW_SUM_SECONDS = 200e-6  # a pass over a million rows takes about as long
BROADCAST_BYTES = 1 << 23
WRITTEN_BYTES = 1 << 20
HOSTS_NAMED = 6
LEAST_FREE_BYTES = 400e6  # what rank 0 needs for a table of any size
OPTIONAL_MODULES = {"_bz2": "bzip2", "_lzma": "xz"}


class Check(NamedTuple):
    subject: str
    verdict: str
    text: str


def check_up(join: Callable[[], Comm], folder: Path) -> Iterator[Check]:
    """Collective. All ranks that could be joined learn of every failure."""
    yield _python()
    comm, library = Comm(), None
    try:
        library = load_library()
    except LisampiError as error:
        verdict = FAILED if launcher.may_have_peers() else WARNING  # one process needs none
        yield Check("MPI library", verdict, str(error))
    if library:
        yield Check("MPI library", OK, str(library))
        try:
            comm = join()
        except LisampiError as error:
            yield Check("Launcher", FAILED, str(error))
        else:
            yield _launcher(library)
            yield _ranks(comm)

    with comm.ending_all_on_failure():
        yield _threads(comm)
        yield _memory(comm)
        yield _vector_path(comm)
        if comm.size > 1:
            yield _collectives(comm)
        if comm.size > 1 or launcher.launcher_rank() == 0:
            yield comm.from_root(lambda: _output_folder(folder))


def _python() -> Check:
    text = f"{__version__} on Python {platform.python_version()}"
    lacking = [
        kind for name, kind in OPTIONAL_MODULES.items() if not importlib.util.find_spec(name)
    ]
    if lacking:
        fault = f"which was built without {' and '.join(lacking)}; unpack such tables first"
        return Check("lisampi", WARNING, f"{text}, {fault}")
    return Check("lisampi", OK, text)


def _launcher(library: Library) -> Check:
    if launcher.launched():
        return Check("Launcher", OK, launcher.launcher_name())
    if launcher.in_srun_shell():
        advice = "for several ranks, put SLURM_OVERLAP=1 before mpiexec or srun"
        return Check("Launcher", OK, f"none, in a shell from `srun --pty`; {advice}")
    if reason := launcher.reason_to_run_alone():
        return Check("Launcher", OK, f"none: lisampi runs alone, since {reason}")
    mpiexec = shutil.which("mpiexec")
    if mpiexec is None:
        remedy = f"load your cluster's MPI module, or {launcher.srun_advice(library)}"
        return Check("Launcher", WARNING, f"none, and no mpiexec on the PATH; {remedy}")
    theirs = _is_open_mpi(mpiexec)
    if theirs is not None and theirs != (library.vendor == "Open MPI"):
        remedy = launcher.WRONG_MPIEXEC_REMEDY
        return Check("Launcher", WARNING, f"none, and {mpiexec} is not {library}'s; {remedy}")
    advice = f"; under SLURM, {launcher.srun_advice(library)}" if shutil.which("srun") else ""
    return Check("Launcher", OK, f"none; to test one, run `mpiexec -n 2 lisampi doctor`{advice}")


def _is_open_mpi(mpiexec: str) -> bool | None:
    try:
        said = subprocess.run([mpiexec, "--version"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    if b"Open MPI" in said or b"OpenRTE" in said:
        return True
    return False if b"HYDRA" in said else None


def _ranks(comm: Comm) -> Check:
    reports = comm.allgather((socket.gethostname(), allowed_cores(), __version__))
    ranks = Counter(host for host, _, _ in reports)
    cores: dict[str, set[int]] = defaultdict(set)
    for host, theirs, _ in reports:
        cores[host] |= theirs

    hosts = [f"{host} ({count})" for host, count in ranks.items()]
    named = ", ".join(hosts[:HOSTS_NAMED]) + (", ..." if len(hosts) > HOSTS_NAMED else "")
    text = f"{counted(comm.size, 'rank')} on {counted(len(hosts), 'host')}: {named}"
    if len(versions := sorted({version for _, _, version in reports})) > 1:
        fault = f"they run lisampi {' and '.join(versions)}; use one environment on every host"
        return Check("Ranks", FAILED, f"{text}; {fault}")
    for host, count in ranks.items():
        if count > len(cores[host]):
            fault = f"those on {host} share {counted(len(cores[host]), 'core')}"
            return Check("Ranks", WARNING, f"{text}; {fault}; start fewer, or ask for more cores")
    return Check("Ranks", OK, text)


def _threads(comm: Comm) -> Check:
    mine = launcher.thread_count(None), len(allowed_cores()), core_quota()
    threads, cores, quota = map(min, zip(*comm.allgather(mine), strict=True))
    text = f"{threads} a rank by default, on {counted(cores, 'core')}"
    if quota < cores:
        text += f" with a quota of {quota:g}"
    elif launcher.launched() and cores < (os.cpu_count() or 1):
        text += f"; for N threads, {launcher.binding_remedy('N')}"
    return Check("Threads", OK, text)


def _memory(comm: Comm) -> Check:
    known = [free for theirs in comm.allgather(free_memory()) for free in theirs.values()]
    if not known:
        return Check("Memory", OK, "this system does not tell how much is free")
    text = f"{size(max(min(known), 0))} is free under the tightest limit"
    if min(known) < LEAST_FREE_BYTES:
        return Check("Memory", WARNING, f"{text}; ask for more, and see `ulimit -d -v`")
    return Check("Memory", OK, text)


def _vector_path(comm: Comm) -> Check:
    path = fault = ""
    try:
        from lisampi._ext.vector import chosen_path

        path = chosen_path()
    except LisampiError as error:
        fault = str(error)
    except ImportError as error:
        fault = f"cannot load the compiled sampler ({error}); install lisampi again"
    paths, faults = zip(*comm.allgather((path, fault)), strict=True)
    if any(faults):
        return Check("Vector path", FAILED, max(faults))
    counts = [f"{name} on {counted(count, 'rank')}" for name, count in Counter(paths).items()]
    return Check("Vector path", OK, ", ".join(counts) if len(counts) > 1 else path)


def _collectives(comm: Comm) -> Check:
    """A sum like those of joint sampling, and a transfer like that of the rows."""
    seconds, right = [], True
    for _ in range(TIMED_SUMS):
        sums, started = np.full(16, comm.rank + 1, np.int64), time.perf_counter()
        comm.add_in_place(sums)
        seconds.append(time.perf_counter() - started)
        right &= bool((sums == comm.size * (comm.size + 1) // 2).all())
    sent = np.arange(BROADCAST_BYTES // 8, dtype=np.int64)
    comm.allgather(None)
    started = time.perf_counter()
    received = comm.broadcast_array(sent if comm.is_root else None)
    transfer = time.perf_counter() - started
    right &= np.array_equal(received, sent)

    reports = comm.allgather((right, statistics.median(seconds), transfer))
    all_right, latencies, transfers = zip(*reports, strict=True)
    if not all(all_right):
        remedy = "load another MPI module, and tell the cluster's administrators"
        return Check("Collectives", FAILED, f"the ranks received wrong numbers; {remedy}")
    latency, rate = max(latencies), BROADCAST_BYTES / max(transfers)
    text = f"a sum takes {latency * 1e6:,.1f} microseconds; a broadcast moves {size(rate)}/s"
    if latency > SLOW_SUM_SECONDS:
        remedy = "give each rank a core and use the cluster's own MPI, or keep to modlisa"
        return Check("Collectives", WARNING, f"{text}; too slow for joint sampling; {remedy}")
    return Check("Collectives", OK, text)


def _output_folder(folder: Path) -> Check:
    """Write, sync, rename and touch a file, as a fit does."""
    if not folder.is_dir():
        return Check("Output folder", FAILED, f"{folder} is no folder; create it, or name one")
    try:
        with (
            explaining_write_errors(folder),
            tempfile.TemporaryDirectory(prefix=".lisampi-doctor-", dir=folder) as scratch,
        ):
            with replacing(Path(scratch, "test")) as file:
                file.write(os.urandom(WRITTEN_BYTES))
            locks = shows_beats(Path(scratch, "test"))
    except LisampiError as error:
        return Check("Output folder", FAILED, str(error))
    text = f"{folder.resolve()} can be written, and has {size(shutil.disk_usage(folder).free)} free"
    if not locks:
        fault = "it keeps no file times, so never run two fits with one output at the same time"
        return Check("Output folder", WARNING, f"{text}; {fault}")
    return Check("Output folder", OK, text)
