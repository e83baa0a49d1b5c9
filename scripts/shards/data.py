"""The training and test files of each data set."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from real_tables import TABLES, RealTable, write_split

from shards.commands import Commands
from shards.runs import SIMULATED

POSITIVE = ">50K"
RARE_SHARE = 0.01
FRIEDMAN = RealTable("friedman", "y", "simulated")


class Data(NamedTuple):
    table: RealTable
    train: Path
    test: Path
    positive_share: float | None = None  # test rows are weighted to this share

    def target(self, rows: pa.Table) -> np.ndarray:
        values = rows[self.table.target_column].to_numpy()
        if self.table.binary:
            return values == POSITIVE
        return np.log(values) if self.table.log else values


def prepare(name: str, tables_folder: Path, folder: Path, commands: Commands) -> Data:
    folder.mkdir(parents=True, exist_ok=True)
    if name in SIMULATED:
        return _friedman(name, folder, commands)
    table = TABLES[name.removesuffix("_rare")]
    data = Data(table, *write_split(table, tables_folder, folder))
    return data if name == table.name else _with_rare_positives(data, folder / f"{name}-train.csv")


def _friedman(name: str, folder: Path, commands: Commands) -> Data:
    train, test = folder / f"{name}-train.csv", folder / f"{name}-test.csv"
    seed = 1 + SIMULATED.index(name)
    if not test.exists():
        simulate = ["simulate", "friedman", "--rows"]
        commands.lisampi(*simulate, 20_000, "--seed", seed, "-o", train)
        commands.lisampi(*simulate, 5_000, "--seed", 100 + seed, "--truth", "-o", test)
    return Data(FRIEDMAN, train, test)


def _with_rare_positives(data: Data, train: Path) -> Data:
    """Thins out the positive training rows. Weighting the test rows instead is less noisy."""
    if not train.exists():
        rows = pyarrow.csv.read_csv(data.train)
        positive = data.target(rows)
        kept = ~positive
        count = round(kept.sum() * RARE_SHARE / (1 - RARE_SHARE))
        kept[np.random.default_rng(0).choice(np.flatnonzero(positive), count, replace=False)] = True
        pyarrow.csv.write_csv(rows.filter(kept), train)
    return Data(data.table, train, data.test, RARE_SHARE)
