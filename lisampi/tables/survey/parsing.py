"""From a training table's raw cells to numbers and codes of levels, for the rows with a target."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.formats.read_ahead import read_ahead
from lisampi.tables.survey.choices import ColumnChoices
from lisampi.tables.survey.classes import LabelTarget
from lisampi.tables.survey.level_tally import LevelTally
from lisampi.tables.survey.target import NumericTarget
from lisampi.tables.table import Batch, Part, Table


class Parsed(NamedTuple):
    """The rows of a batch that have a target."""

    columns: dict[str, NDArray]
    part: Part
    locate: Callable[[int], str]


class Parser:
    """It can be run again. The tallies give the codes, and keep them from one run to the next."""

    def __init__(self, table: Table, choices: ColumnChoices) -> None:
        self._table, self._features = table, list(choices.features)
        self._column = column = choices.roles.target
        numbers, dates = choices.of_kind(Kind.NUMBER), choices.of_kind(Kind.DATE)
        self.values = ValueReader(table, numbers, dates, retypable=set(choices.guessed))
        self.levels = {name: LevelTally() for name in choices.of_kind(Kind.LEVEL) if name != column}
        self.target: NumericTarget | LabelTarget
        if choices.classes:
            self.target = LabelTarget(column, choices.classes, training=True)
        else:
            self.target = NumericTarget(column, choices.roles.log, self.values)
        self.rows_read = 0
        self.first_without_target: str | None = None

    def __iter__(self) -> Iterator[Parsed]:
        self.rows_read = 0
        for batch in read_ahead(self._table.batches([self._column, *self._features])):
            self.rows_read += batch.rows
            y = self.target.read(batch)
            missing = np.isnan(y)
            if missing.any() and self.first_without_target is None:
                self.first_without_target = batch.locate(int(missing.argmax()))
            used = ~missing if missing.any() else slice(None)
            columns = {self._column: y[used]}
            columns |= {name: self._feature(batch, name, used) for name in self._features}
            if not missing.all():
                yield Parsed(columns, batch.part, partial(_locate, batch.locate, missing))
        self.target.check()

    def _feature(self, batch: Batch, name: str, used: NDArray[np.bool_] | slice) -> NDArray:
        tally = self.levels.get(name)
        if tally is None:
            return self.values.read(batch, name)[used]
        if tally.excess:
            return np.zeros(batch.rows, np.int32)[used]
        return tally.encode(batch, name, used)


def _locate(locate: Callable[[int], str], left_out: NDArray[np.bool_], row: int) -> str:
    return locate(int(np.flatnonzero(~left_out)[row]))
