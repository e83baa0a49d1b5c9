"""Setting up each of the two stages, with its kind of task."""

from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Placement
from lisampi.sampling.records import Record
from lisampi.sampling.shards import ShardRows
from lisampi.sampling.stage import Stage, joint_tiers, shard_tasks
from lisampi.sampling.task import Setting, ShardTask, Task
from lisampi.sampling.threaded_task import own_rows
from lisampi.sampling.tiered_task import TieredTask, TierPlan


def shard_stage(setting: Setting, placement: Placement, shards: dict[int, ShardRows]) -> Stage:
    spec = setting.spec

    def start_task(index: int, team: Comm, saved: Record | None) -> Task:
        shard = index // spec.chains
        rows = own_rows(shards[shard], team)
        return ShardTask(setting, index, rows, placement.shard_rows[shard], team, saved)

    return Stage(placement, 0, spec.options.sweeps, spec.tiers[0].trees, start_task)


def tier_stage(
    setting: Setting, plan: TierPlan, placement: Placement, shards: dict[int, ShardRows]
) -> Stage:
    """All the rows are one shard here."""
    spec = setting.spec

    def start_task(index: int, team: Comm, saved: Record | None) -> Task:
        return TieredTask(setting, plan, index, own_rows(shards[0], team), team, saved)

    trees = sum(spec.tiers[tier].trees for tier in joint_tiers(spec))
    return Stage(placement, shard_tasks(spec), spec.options.sweeps, trees, start_task)
