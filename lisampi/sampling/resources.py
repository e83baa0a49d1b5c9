"""The memory, time and disk that a fit needs."""

import math
import socket
from collections import defaultdict

import numpy as np

from lisampi._ext.sampler import tree_bytes
from lisampi._ext.vector import chosen_path
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.parallel.memory import free_memory
from lisampi.parallel.placement import Assignment
from lisampi.sampling.shards import CELL_BYTES
from lisampi.sampling.stage import joint_tiers, placements, shard_tasks
from lisampi.sampling.threaded_task import divide_threads
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Tier, most_leaves
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, duration, size

RANK_OVERHEAD = 100e6  # Python, NumPy, MPI and the outbox
BUFFER_BYTES = 50e6  # the part of that which is not yet in use when memory is checked
ROOT_OVERHEAD = 400e6  # rank 0 also reads the table and writes the store

# For each row of a running task, beside a byte a tree.
TASK_ROW_BYTES = 9  # the response, the residual and a trial leaf
REGIONAL_ROW_BYTES, EXCHANGED_ROW_BYTES = 8, 28  # in each tier: indices, and buffers in a team
WEIGHTED_ROW_BYTES, REGIONAL_WEIGHT_BYTES = 14, 2  # a weight, a precision, a pull and the steps

# Rough costs of one tree's update, from scripts/benchmark: for shallow trees and for deep ones.
NANOSECONDS_PER_TREE = 150
NANOSECONDS_PER_ROW = {
    "avx512": (0.1, 0.4),
    "avx2": (0.15, 0.4),
    "neon": (0.7, 1.2),
    "portable": (0.7, 1.2),
}
WEIGHTED_SLOWING, WEIGHTED_NANOSECONDS_PER_ROW = 1.4, (5, 60)  # of the trees, and the likelihood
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
    running, each = divide_threads(held, threads, threads)
    cells = len(family_of(spec).column_names)
    regional_bytes = features + REGIONAL_ROW_BYTES + REGIONAL_WEIGHT_BYTES * _weighted(spec)
    per_row = TASK_ROW_BYTES + tiers[0].trees
    per_row += EXCHANGED_ROW_BYTES * (len(tiers) - 1) * (held.team_size * each > 1)
    per_row += features * (each > 1)  # a thread copies its rows
    per_row += (WEIGHTED_ROW_BYTES + cells * CELL_BYTES) * _weighted(spec)
    per_task = max(rows, default=0) * per_row
    for index, tier in enumerate(tiers):
        owned = -(-tier.regions // held.team_size)
        per_task += owned * tier.trees * tree_bytes(most_leaves(tier, spec.rows))
        if index:  # a region is not divided, however large the team
            per_task += spec.rows * owned // tier.regions * (tier.trees + regional_bytes)
    after_shards = len(tiers) > 1 and shard_tasks(spec) > 0
    cells += spec.outputs if after_shards else 1
    return sum(rows) * (features + cells * CELL_BYTES) + running * per_task


def _weighted(spec: Specification) -> bool:
    """Whether the likelihood is more than the plain normal or probit."""
    family = family_of(spec)
    further = family.reads_order or family.reads_counts or family.reads_times
    return further or family.errors != "normal" or spec.weighting is not None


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


def _seconds(spec: Specification, cores: int) -> Floats:
    """Of sampling, with shallow trees and with deep ones."""
    on_rows = np.multiply(NANOSECONDS_PER_ROW[chosen_path()], spec.rows)
    sweep = np.zeros(2)
    if _weighted(spec):
        on_rows *= WEIGHTED_SLOWING
        sweep += np.multiply(WEIGHTED_NANOSECONDS_PER_ROW, spec.rows) / cores
    for tier in spec.tiers:
        busy = cores if tier.regions == 1 else min(cores, tier.regions * spec.chains)
        sweep += tier.trees * (NANOSECONDS_PER_TREE * tier.forests + on_rows) / busy
    return spec.chains * spec.options.sweeps * sweep / 1e9


def estimates(spec: Specification, ranks: int, threads: int) -> list[str]:
    memory = max(rank_bytes(spec, ranks, threads))
    cores = min(
        sum(math.prod(divide_threads(held, threads, threads)) for held in placement.assignments())
        for placement in placements(spec, ranks)
    )
    trees = sum(tier.trees * tier.forests for tier in spec.tiers)
    (soon, late), (low, high) = _seconds(spec, cores), _seconds(spec, 1)
    small, large = (spec.forest_draws * trees * each for each in STORED_BYTES_PER_TREE)
    return [
        f"Memory: about {size(memory + RANK_OVERHEAD)} a rank, and {size(memory + ROOT_OVERHEAD)} "
        f"on rank 0, with {counted(ranks, 'rank')} of {counted(threads, 'thread')}.",
        f"Time: about {duration(soon)} to {duration(late)} of sampling on "
        f"{counted(cores, 'core')} like this one ({duration(low)} to {duration(high)} on one).",
        f"Store: about {size(small)} to {size(large)}, and as much again while the fit runs.",
    ]
