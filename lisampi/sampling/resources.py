"""The memory, time and disk that a fit needs, and the memory that it may have."""

import os
import resource
import socket
from collections import defaultdict
from pathlib import Path

from lisampi._ext.sampler import TREE_BYTES
from lisampi._ext.vector import chosen_path
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Assignment, Placement
from lisampi.sampling.shards import TARGET_BYTES
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, duration, size

RANK_OVERHEAD = 100e6  # Python, NumPy, MPI and the outbox
BUFFER_BYTES = 50e6  # the part of that which is not yet in use when memory is checked
ROOT_OVERHEAD = 400e6  # rank 0 also reads the table and writes the store

# Rough costs of one tree's update, from scripts/benchmark: for shallow trees and for deep ones.
NANOSECONDS_PER_TREE = 150
NANOSECONDS_PER_ROW = {"avx512": (0.1, 0.4), "avx2": (0.17, 0.7), "portable": (0.7, 1.2)}
STORED_BYTES_PER_TREE = (15, 50)


def rank_bytes(spec: Specification, assignment: Assignment, threads: int) -> int:
    """The rows that a rank holds, and the tasks that it runs at one time."""
    options, rows = spec.options, [share.rows for share in assignment.shares]
    held = sum(rows) * (len(spec.schema.features) + TARGET_BYTES)
    per_row = options.trees + 4 + 4 * spec.binary + (options.moves[3] > 0)
    per_task = max(rows, default=0) * per_row + options.trees * TREE_BYTES
    return held + min(threads, len(assignment.tasks)) * per_task


def check_memory(comm: Comm, spec: Specification, placement: Placement, threads: int) -> None:
    need = rank_bytes(spec, placement.assignment(comm.rank), threads) + BUFFER_BYTES
    # Ranks under one limit share it: the host's memory, a control group's, or a process's own.
    host = socket.gethostname()
    limits = {(host, name): free for name, free in _free_memory().items()}
    needs: dict[tuple[str, str], float] = defaultdict(float)
    for their_limits, their_need in comm.allgather((list(limits), need)):
        for limit in their_limits:
            needs[limit] += their_need
    with comm.together():
        for limit, free in limits.items():
            if needs[limit] > free:
                raise LisampiError(
                    f"this fit needs {size(needs[limit])} more memory on {host}, where "
                    f"{size(max(free, 0))} is free; ask for more memory or more nodes, "
                    "raise --shards, or lower --threads or --trees"
                )


def estimates(spec: Specification, placement: Placement, threads: int) -> list[str]:
    options, assignments = spec.options, placement.assignments()
    memory = max(rank_bytes(spec, assignment, threads) for assignment in assignments)
    cores = sum(min(threads, len(assignment.tasks)) for assignment in assignments)
    updates = options.chains * options.sweeps * options.trees
    fixed = NANOSECONDS_PER_TREE * options.shard_count
    low, high = (
        updates * (fixed + per_row * spec.rows) / 1e9
        for per_row in NANOSECONDS_PER_ROW[chosen_path()]
    )
    small, large = (options.forests * options.trees * each for each in STORED_BYTES_PER_TREE)
    return [
        f"Memory: about {size(memory + RANK_OVERHEAD)} a rank, and {size(memory + ROOT_OVERHEAD)} "
        f"on rank 0, with {counted(placement.ranks, 'rank')} of {counted(threads, 'thread')}.",
        f"Time: about {duration(low / cores)} to {duration(high / cores)} of sampling on "
        f"{counted(cores, 'core')} like this one ({duration(low)} to {duration(high)} on one).",
        f"Store: about {size(small)} to {size(large)}, and as much again while the fit runs.",
    ]


def _free_memory() -> dict[str, float]:
    """Under each limit that applies to this process; none where the system does not tell."""
    free: dict[str, float] = {}
    if available := _read_fields(Path("/proc/meminfo")).get("MemAvailable:"):
        free["host"] = available * 1024
    address_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_limit != resource.RLIM_INFINITY:
        mapped = _read_fields(Path("/proc/self/status")).get("VmSize:", 0) * 1024
        free[f"process {os.getpid()}"] = address_limit - mapped
    for line in _read_text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):  # version 2, version 1
            limit_file = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                folder = Path(f"/sys/fs/cgroup/{controllers}/{level}")
                if (limit := _read_text(folder / limit_file).strip()).isdecimal():
                    used = _read_fields(folder / "memory.stat")
                    free[str(folder)] = int(limit) - used.get("anon", used.get("total_rss", 0))
    return free


def _read_text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _read_fields(path: Path) -> dict[str, int]:
    lines = (line.split() for line in _read_text(path).splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}
