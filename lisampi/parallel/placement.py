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
    most_teams: int | None = None  # fewer teams are larger, and take their tasks in turn

    @property
    def tasks(self) -> int:
        return len(self.shard_rows) * self.chains

    def assignment(self, rank: int) -> Assignment:
        teams = min(self.ranks, self.tasks, self.most_teams or self.tasks)
        team = rank * teams // self.ranks
        tasks, offered = even_slice(self.tasks, teams, team), even_slice(self.ranks, teams, team)
        shards = range(tasks[0] // self.chains, tasks[-1] // self.chains + 1)
        size = min(len(offered), max(self.shard_rows[shards[0]] // TEAM_MEMBER_ROWS, 1))
        if rank - offered.start >= size:
            return Assignment(range(0), [], 1)
        parts = [even_slice(self.shard_rows[j], size, rank - offered.start) for j in shards]
        shares = [Share(j, rows.start, rows.stop) for j, rows in zip(shards, parts, strict=True)]
        return Assignment(tasks, shares, size)

    def assignments(self) -> list[Assignment]:
        return [self.assignment(rank) for rank in range(self.ranks)]
