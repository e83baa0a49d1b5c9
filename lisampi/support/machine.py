"""What this process may use of its machine."""

import math
import os
import resource
import socket
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROC, CONTROL_GROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def allowed_cores() -> set[int]:
    """The cores to which this process is bound."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """How many cores' worth of time a container or a scheduler grants, on whichever cores."""
    quota = math.inf
    for folder in control_groups("cpu"):
        version_1 = [read_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        time, _, period = (read_text(folder / "cpu.max") or " ".join(version_1)).partition(" ")
        if time.isdecimal() and period.isdecimal():
            quota = min(quota, int(time) / int(period))
    return quota


def usable_cores() -> int:
    return math.ceil(min(len(allowed_cores()), core_quota()))


def spare_address_space() -> None:
    """Call before Arrow is loaded: its own allocator reserves 1 GiB, which these limits count."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    if any(limit != resource.RLIM_INFINITY for limit in limits):
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def process_space() -> str:
    """Equal for processes that know each other by number. Containers may share a host's name."""
    view = read_text(PROC / "sys/kernel/random/boot_id")
    with suppress(OSError):
        view += os.readlink(PROC / "self/ns/pid")
    return f"{socket.gethostname()}@{zlib.crc32(view.encode()):08x}"


def has_ended(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return read_text(PROC / f"{process}/stat").rpartition(")")[2].startswith(" Z")  # not yet reaped


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits all bind."""
    for line in read_text(PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2, version 1
            for level in (Path(group), *Path(group).parents):
                yield Path(f"{CONTROL_GROUPS}/{controllers}/{level}")


def read_text(path: Path) -> str:
    """Empty where the system does not tell."""
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
