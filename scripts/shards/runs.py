"""The fits that the study makes."""

from typing import NamedTuple

from real_tables import TABLES

SHARDS = (1, 8, 30, 100)
SETTINGS = {
    "short": ["--trees", "50", "--chains", "1", "--burn", "1000", "--draws", "100", "--thin", "5"],
    "defaults": [],
}
CONTINUOUS = [name for name, table in TABLES.items() if not table.binary]
BINARY = ["adult", "adult_rare"]
SIMULATED = ["friedman1", "friedman2", "friedman3"]


class Run(NamedTuple):
    data: str
    settings: str
    shards: int  # 1 is --method full

    @property
    def name(self) -> str:
        return f"{self.data}-{self.settings}-{self.shards}"

    @property
    def options(self) -> list[str]:
        layout = ["--method", "full"] if self.shards == 1 else ["--shards", str(self.shards)]
        return [*layout, *SETTINGS[self.settings]]


RUNS = [
    *(Run(data, "short", shards) for shards in SHARDS for data in CONTINUOUS),
    *(Run(data, "defaults", 8) for data in SIMULATED),
    *(Run(data, "defaults", shards) for shards in SHARDS for data in [*CONTINUOUS, *BINARY]),
]
