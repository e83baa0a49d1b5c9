"""From a training table's raw cells to numbers and codes of levels, for the rows that count."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.tables import limits
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.formats.read_ahead import read_ahead
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.classes import LabelReader
from lisampi.tables.survey.companions import CompanionReader
from lisampi.tables.survey.level_tally import LevelTally
from lisampi.tables.survey.numeric_readers import Faults, NumericTarget
from lisampi.tables.table import Batch, Numbers, Stretch, Table


class Rows(NamedTuple):
    """Those of a batch that have a target, and a weight."""

    features: dict[str, NDArray]
    outcome: dict[str, Numbers]  # "target", and the companions by role

    @property
    def target(self) -> Numbers:
        return self.outcome["target"]


class Parsed(NamedTuple):
    rows: Rows
    part: int
    locate: Callable[[int], str]


@dataclass
class RowCounts:
    read: int = 0
    without_target: int = 0
    idle: int = 0  # of no weight, or no exposure

    @property
    def used(self) -> int:
        return self.read - self.without_target - self.idle

    def merge(self, later: "RowCounts") -> None:
        self.read += later.read
        self.without_target += later.without_target
        self.idle += later.idle


class Parser:
    """It can be run again. The tallies give the codes, and keep them from one run to the next."""

    def __init__(
        self,
        table: Table,
        choices: Choices,
        levels: Mapping[str, LevelTally],
        stretch: Stretch | None = None,
    ) -> None:
        self.levels, self._stretch = levels, stretch
        self._table, self._choices, self._features = table, choices, list(choices.features)
        target, companions = choices.target, choices.companions.values()
        numbers = choices.of_kind(Kind.NUMBER) + [c.column for c in companions if not c.labels]
        dates = choices.of_kind(Kind.DATE)
        self.values = ValueReader(table, numbers, dates, retypable=set(choices.guessed))
        self.counts = RowCounts()
        self.faults = faults = Faults()
        self.first_without_target: Callable[[], str] | None = None
        self.target: NumericTarget | LabelReader
        if target.classes:
            self.target = LabelReader(target.column, target.classes, training=True)
        else:
            self.target = NumericTarget(target.column, target, self.values, faults)
        self._companions = CompanionReader(choices.companions, target, self.values, faults)
        names = [target.column, *self._features, *(each.column for each in companions)]
        self._names = list(dict.fromkeys(names))

    def __iter__(self) -> Iterator[Parsed]:
        """The first run fills `counts`."""
        counts = RowCounts() if self.counts.read else self.counts
        index = {part: i for i, part in enumerate(self._table.parts)}
        batches = self._table.batches(self._names, stretch=self._stretch)
        # With several readers the other cores are busy, and a wide table's batches are large.
        ahead = self._stretch is None and len(self._names) <= limits.READ_AHEAD_COLUMNS
        for batch in read_ahead(batches) if ahead else batches:
            y = self.target.read(batch)
            numbers = self._companions.read(batch, y)
            missing = np.isnan(y)
            left_out = missing | self._companions.idle_rows(numbers)
            counts.read += batch.rows
            counts.without_target += int(missing.sum())
            counts.idle += int(left_out.sum() - missing.sum())
            if missing.any() and self.first_without_target is None:
                self.first_without_target = partial(batch.locate, int(missing.argmax()))
            used = ~left_out if left_out.any() else slice(None)
            features = {name: self._feature(batch, name, used) for name in self._features}
            outcome = {role: cells[used] for role, cells in {"target": y, **numbers}.items()}
            if not left_out.all():
                locate = partial(_locate, batch.locate, left_out)
                yield Parsed(Rows(features, outcome), index[batch.part], locate)

    def _feature(self, batch: Batch, name: str, used: NDArray[np.bool_] | slice) -> NDArray:
        tally = self.levels.get(name)
        if tally is None:
            return self.values.read(batch, name)[used]
        if tally.excess:
            return np.zeros(batch.rows, np.int32)[used]
        return tally.encode(batch, name, used)


def _locate(locate: Callable[[int], str], left_out: NDArray[np.bool_], row: int) -> str:
    return locate(int(np.flatnonzero(~left_out)[row]))
