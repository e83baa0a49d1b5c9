"""Which rank runs which tasks, on which rows. Pure arithmetic, the same on every rank."""

from dataclasses import dataclass
from typing import NamedTuple

# With fewer rows than this for each member, a team spends longer talking than it saves.
TEAM_MEMBER_ROWS = 20_000


class Share(NamedTuple):
    """Rows start..stop of a shard."""

    shard: int
    start: int
    stop: int

    @property
    def rows(self) -> int:
        return self.stop - self.start


class Assignment(NamedTuple):
    tasks: range  # task = shard × chains + chain
    shares: list[Share]
    team_size: int  # ranks that sample the task jointly; the one whose share starts at 0 reports


def even_slice(count: int, parts: int, part: int) -> range:
    return range(-(-count * part // parts), -(-count * (part + 1) // parts))


@dataclass(frozen=True)
class Placement:
    shard_rows: tuple[int, ...]
    chains: int
    ranks: int

    @property
    def tasks(self) -> int:
        return len(self.shard_rows) * self.chains

    def assignment(self, rank: int) -> Assignment:
        if self.ranks <= self.tasks:
            tasks = even_slice(self.tasks, self.ranks, rank)
            shards = range(tasks[0] // self.chains, tasks[-1] // self.chains + 1)
            return Assignment(tasks, [Share(j, 0, self.shard_rows[j]) for j in shards], 1)
        task = rank * self.tasks // self.ranks
        offered = even_slice(self.ranks, self.tasks, task)
        shard = task // self.chains
        team_size = min(len(offered), max(self.shard_rows[shard] // TEAM_MEMBER_ROWS, 1))
        if rank - offered.start >= team_size:
            return Assignment(range(0), [], 1)
        rows = even_slice(self.shard_rows[shard], team_size, rank - offered.start)
        return Assignment(range(task, task + 1), [Share(shard, rows.start, rows.stop)], team_size)

    def assignments(self) -> list[Assignment]:
        return [self.assignment(rank) for rank in range(self.ranks)]
