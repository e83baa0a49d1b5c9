"""The checks of `lisampi doctor`."""

import fcntl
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
from lisampi.support.errors import LisampiError
from lisampi.support.files import explaining_write_errors, replacing
from lisampi.support.phrases import counted, size
from lisampi.support.version import __version__

OK, WARNING, FAILED = "ok", "warning", "FAILED"

TIMED_SUMS = 50
SLOW_SUM_SECONDS = 200e-6  # a pass over a million rows takes about as long
BROADCAST_BYTES = 1 << 23
WRITTEN_BYTES = 1 << 20
HOSTS_NAMED = 6


class Finding(NamedTuple):
    subject: str
    verdict: str
    text: str


def check_up(join: Callable[[], Comm], folder: Path) -> Iterator[Finding]:
    """Collective. All ranks that could be joined learn of every failure."""
    yield Finding("lisampi", OK, f"{__version__} on Python {platform.python_version()}")
    comm, library = Comm(), None
    try:
        library = load_library()
    except LisampiError as error:
        verdict = FAILED if launcher.may_have_peers() else WARNING  # one process needs none
        yield Finding("MPI library", verdict, str(error))
    if library:
        yield Finding("MPI library", OK, str(library))
        try:
            comm = join()
        except LisampiError as error:
            yield Finding("Launcher", FAILED, str(error))
        else:
            yield _launcher(library)
            yield _ranks(comm)

    with comm.ending_all_on_failure():
        yield _vector_path(comm)
        if comm.size > 1:
            yield _collectives(comm)
        if comm.size > 1 or launcher.launcher_rank() == 0:
            yield comm.from_root(lambda: _output_folder(folder))


def _launcher(library: Library) -> Finding:
    if launcher.launched():
        return Finding("Launcher", OK, launcher.launcher_name())
    mpiexec = shutil.which("mpiexec")
    if mpiexec is None:
        remedy = "load your cluster's MPI module, or use srun"
        return Finding("Launcher", WARNING, f"none, and no mpiexec on the PATH; {remedy}")
    theirs = _is_open_mpi(mpiexec)
    if theirs is not None and theirs != (library.vendor == "Open MPI"):
        remedy = launcher.WRONG_MPIEXEC_REMEDY
        return Finding("Launcher", WARNING, f"none, and {mpiexec} is not {library}'s; {remedy}")
    return Finding("Launcher", OK, "none; to test one, run `mpiexec -n 2 lisampi doctor`")


def _is_open_mpi(mpiexec: str) -> bool | None:
    try:
        said = subprocess.run([mpiexec, "--version"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    if b"Open MPI" in said or b"OpenRTE" in said:
        return True
    return False if b"HYDRA" in said else None


def _ranks(comm: Comm) -> Finding:
    everywhere = range(os.cpu_count() or 1)
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(everywhere)
    reports = comm.allgather((socket.gethostname(), allowed, __version__))
    ranks = Counter(host for host, _, _ in reports)
    cores: dict[str, set[int]] = defaultdict(set)
    for host, theirs, _ in reports:
        cores[host] |= theirs

    hosts = [f"{host} ({count})" for host, count in ranks.items()]
    named = ", ".join(hosts[:HOSTS_NAMED]) + (", ..." if len(hosts) > HOSTS_NAMED else "")
    text = f"{counted(comm.size, 'rank')} on {counted(len(hosts), 'host')}: {named}"
    if len(versions := sorted({version for _, _, version in reports})) > 1:
        fault = f"they run lisampi {' and '.join(versions)}; use one environment on every host"
        return Finding("Ranks", FAILED, f"{text}; {fault}")
    for host, count in ranks.items():
        if count > len(cores[host]):
            fault = f"those on {host} share {counted(len(cores[host]), 'core')}"
            return Finding("Ranks", WARNING, f"{text}; {fault}; start fewer, or ask for more cores")
    return Finding("Ranks", OK, text)


def _vector_path(comm: Comm) -> Finding:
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
        return Finding("Vector path", FAILED, max(faults))
    counts = [f"{name} on {counted(count, 'rank')}" for name, count in Counter(paths).items()]
    return Finding("Vector path", OK, ", ".join(counts) if len(counts) > 1 else path)


def _collectives(comm: Comm) -> Finding:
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
        return Finding("Collectives", FAILED, f"the ranks received wrong numbers; {remedy}")
    latency, rate = max(latencies), BROADCAST_BYTES / max(transfers)
    text = f"a sum takes {latency * 1e6:,.1f} microseconds; a broadcast moves {size(rate)}/s"
    if latency > SLOW_SUM_SECONDS:
        remedy = "give each rank a core and use the cluster's own MPI, or keep to modlisa"
        return Finding("Collectives", WARNING, f"{text}; too slow for joint sampling; {remedy}")
    return Finding("Collectives", OK, text)


def _output_folder(folder: Path) -> Finding:
    """Write, sync, rename and lock a file, as a fit does."""
    if not folder.is_dir():
        return Finding("Output folder", FAILED, f"{folder} is no folder; create it, or name one")
    try:
        with (
            explaining_write_errors(folder),
            tempfile.TemporaryDirectory(prefix=".lisampi-doctor-", dir=folder) as scratch,
        ):
            with replacing(Path(scratch, "test")) as file:
                file.write(os.urandom(WRITTEN_BYTES))
            locks = _can_lock(Path(scratch, "test"))
    except LisampiError as error:
        return Finding("Output folder", FAILED, str(error))
    text = f"{folder.resolve()} can be written, and has {size(shutil.disk_usage(folder).free)} free"
    if not locks:
        fault = "it has no file locks, so never run two fits with one output at the same time"
        return Finding("Output folder", WARNING, f"{text}; {fault}")
    return Finding("Output folder", OK, text)


def _can_lock(path: Path) -> bool:
    with open(path, "r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
