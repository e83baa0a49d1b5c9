"""A fit samples in one or two stages: a forest on each shard, and then tiers on all the rows.

A published method has only the first, and a fit with regions on one shard only the second.
"""

from collections.abc import Callable
from typing import NamedTuple

from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Placement
from lisampi.sampling.records import Record
from lisampi.sampling.shards import deal_of
from lisampi.sampling.task import Task
from lisampi.spec.specification import Specification

# From here on, ranks divide each chain's rows even if there are chains enough for all of them,
# so that none holds the whole table.
LARGE_TABLE_ROWS = 500_000


class Stage(NamedTuple):
    placement: Placement
    first_task: int  # tasks are numbered through the whole fit
    sweeps: int
    trees: int  # that a row passes through
    start_task: Callable[[int, Comm, Record | None], Task]  # from its number, team and state

    def tasks_of(self, rank: int) -> range:
        own = self.placement.assignment(rank).tasks
        return range(self.first_task + own.start, self.first_task + own.stop)


def shard_tasks(spec: Specification) -> int:
    return 0 if spec.regional and spec.options.shard_count == 1 else spec.tasks


def all_tasks(spec: Specification) -> int:
    return shard_tasks(spec) + spec.chains * spec.regional


def joint_tiers(spec: Specification) -> range:
    """Those that the second stage samples. The first of them has one forest, for all rows."""
    return range(1 if shard_tasks(spec) else 0, len(spec.tiers))


def task_of(spec: Specification, tier: int, shard: int, chain: int) -> int:
    if tier in joint_tiers(spec):
        return shard_tasks(spec) + chain
    return shard * spec.chains + chain


def shard_placement(spec: Specification, ranks: int) -> Placement:
    return Placement(deal_of(spec).shard_rows(), spec.chains, ranks)


def tier_placement(spec: Specification, ranks: int) -> Placement:
    chains, most_teams = spec.chains, None
    if spec.rows >= LARGE_TABLE_ROWS:
        most_teams = max(n for n in range(1, max(ranks // 2, 1) + 1) if chains % n == 0)
    return Placement((spec.rows,), chains, ranks, most_teams)


def placements(spec: Specification, ranks: int) -> list[Placement]:
    """Of each stage."""
    first = [shard_placement(spec, ranks)] if shard_tasks(spec) else []
    return first + ([tier_placement(spec, ranks)] if spec.regional else [])
