"""The memory, time and disk that a fit needs."""

import socket
from collections import defaultdict

from lisampi._ext.sampler import tree_bytes
from lisampi._ext.vector import chosen_path
from lisampi.parallel.comm import Comm
from lisampi.parallel.memory import free_memory
from lisampi.parallel.placement import Assignment
from lisampi.sampling.shards import TARGET_BYTES
from lisampi.sampling.stage import joint_tiers, placements, shard_tasks
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Tier, most_leaves
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, duration, size

RANK_OVERHEAD = 100e6  # Python, NumPy, MPI and the outbox
BUFFER_BYTES = 50e6  # the part of that which is not yet in use when memory is checked
ROOT_OVERHEAD = 400e6  # rank 0 also reads the table and writes the store

# For each row of a running task, beside a byte a tree.
TASK_ROW_BYTES = 9  # the response, the residual and a trial leaf
REGIONAL_ROW_BYTES, EXCHANGED_ROW_BYTES = 8, 20  # in each tier: indices, and buffers in a team

# Rough costs of one tree's update, from scripts/benchmark: for shallow trees and for deep ones.
NANOSECONDS_PER_TREE = 150
NANOSECONDS_PER_ROW = {"avx512": (0.1, 0.4), "avx2": (0.17, 0.7), "portable": (0.7, 1.2)}
STORED_BYTES_PER_TREE = (15, 50)


def rank_bytes(spec: Specification, ranks: int, threads: int) -> list[int]:
    """For each rank: the rows that it holds and the tasks that it runs at one time, at most."""
    stages = [list(spec.tiers[:1])] if shard_tasks(spec) else []
    stages += [[spec.tiers[index] for index in joint_tiers(spec)]] if spec.regional else []
    by_stage = [
        [_stage_bytes(spec, tiers, held, threads) for held in placement.assignments()]
        for tiers, placement in zip(stages, placements(spec, ranks), strict=True)
    ]
    return [max(needs) for needs in zip(*by_stage, strict=True)]


def _stage_bytes(spec: Specification, tiers: list[Tier], held: Assignment, threads: int) -> int:
    features, rows = len(spec.schema.features), [share.rows for share in held.shares]
    regional_bytes = features + REGIONAL_ROW_BYTES + EXCHANGED_ROW_BYTES * (held.team_size > 1)
    per_row = TASK_ROW_BYTES + sum(t.trees for t in tiers) + (len(tiers) - 1) * regional_bytes
    per_task = max(rows, default=0) * per_row + sum(
        -(-tier.regions // held.team_size) * tier.trees * tree_bytes(most_leaves(tier, spec.rows))
        for tier in tiers
    )
    return sum(rows) * (features + 2 * TARGET_BYTES) + _running(held, threads) * per_task


def _running(held: Assignment, threads: int) -> int:
    return min(threads if held.team_size == 1 else 1, len(held.tasks))


def check_memory(comm: Comm, spec: Specification, threads: int) -> None:
    need = comm.from_root(lambda: rank_bytes(spec, comm.size, threads))[comm.rank] + BUFFER_BYTES
    # Ranks under one limit share it: the host's memory, a control group's, or a process's own.
    host = socket.gethostname()
    limits = {(host, name): free for name, free in free_memory().items()}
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


def estimates(spec: Specification, ranks: int, threads: int) -> list[str]:
    options, memory = spec.options, max(rank_bytes(spec, ranks, threads))
    cores = min(
        sum(_running(held, threads) for held in placement.assignments())
        for placement in placements(spec, ranks)
    )
    trees = sum(tier.trees * tier.forests for tier in spec.tiers)
    passes = sum(tier.trees for tier in spec.tiers) * spec.rows
    low, high = (
        options.chains * options.sweeps * (NANOSECONDS_PER_TREE * trees + per_row * passes) / 1e9
        for per_row in NANOSECONDS_PER_ROW[chosen_path()]
    )
    small, large = (options.pooled_draws * trees * each for each in STORED_BYTES_PER_TREE)
    return [
        f"Memory: about {size(memory + RANK_OVERHEAD)} a rank, and {size(memory + ROOT_OVERHEAD)} "
        f"on rank 0, with {counted(ranks, 'rank')} of {counted(threads, 'thread')}.",
        f"Time: about {duration(low / cores)} to {duration(high / cores)} of sampling on "
        f"{counted(cores, 'core')} like this one ({duration(low)} to {duration(high)} on one).",
        f"Store: about {size(small)} to {size(large)}, and as much again while the fit runs.",
    ]
