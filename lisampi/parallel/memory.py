"""The memory that this process may still take."""

import os
import resource
from pathlib import Path

from lisampi.support import machine

# Each limit on one process, and the line of /proc/self/status that counts against it. Torque sets
# the first for `pvmem` and the second for `pmem`.
PROCESS_LIMITS = {resource.RLIMIT_AS: "VmSize:", resource.RLIMIT_DATA: "VmData:"}


def free_memory() -> dict[str, float]:
    """Bytes under each limit that applies; none where the system does not tell.

    The processes of one host that give a limit the same name share it.
    """
    free: dict[str, float] = {}
    if available := _read_fields(machine.PROC / "meminfo").get("MemAvailable:"):
        free["host"] = available * 1024
    status = _read_fields(machine.PROC / "self/status")
    for kind, field in PROCESS_LIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free[f"process {os.getpid()} {field}"] = limit - status.get(field, 0) * 1024
    for folder in machine.control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # version 2, version 1
            if (text := machine.read_text(folder / name)).isdecimal():
                used = _read_fields(folder / "memory.stat")
                free[str(folder)] = int(text) - used.get("anon", used.get("total_rss", 0))
    return free


def _read_fields(path: Path) -> dict[str, int]:
    lines = (line.split() for line in machine.read_text(path).splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}
