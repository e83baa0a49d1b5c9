"""Reading the target and its numeric companions, and counting the cells that cannot be used."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.schema import Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import logarithm
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.table import Batch, Numbers

Mask = NDArray[np.bool_]

NO_LOGARITHM = "zero or negative, so it has no logarithm,"


class _Fault(NamedTuple):
    rows: int
    first: str


class Faults:
    """Bad cells are counted to the end of the table, so that the message can say how many."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], _Fault] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def note(self, what: str, remedy: str, rows: Mask, locate: Callable[[int], str]) -> None:
        if rows.any():
            count, first = self._found.get((what, remedy)) or (0, locate(int(rows.argmax())))
            self._found[what, remedy] = _Fault(count + int(rows.sum()), first)

    def merge(self, later: "Faults") -> None:
        for key, fault in later._found.items():
            count, first = self._found.get(key) or (0, fault.first)
            self._found[key] = _Fault(count + fault.rows, first)

    def check(self) -> None:
        for (what, remedy), (rows, first) in self._found.items():
            raise LisampiError(f"{what} in {counted(rows, 'row')}, first at {first}; {remedy}")


def extremes(values: Numbers, limit: float) -> dict[str, Mask]:
    infinite = np.isinf(values)
    beyond = ~infinite & (np.abs(values) > limit)
    return {"infinite": infinite, f"beyond the limit of ±{limit:g}": beyond}


class NumericTarget:
    """Reads a target of numbers. One that cannot be used is NaN, and is noted among `faults`."""

    def __init__(self, column: str, target: Target, values: ValueReader, faults: Faults) -> None:
        self._column, self._target, self._values, self._faults = column, target, values, faults

    def read(self, batch: Batch) -> Numbers:
        target, y = self._target, self._values.read(batch, self._column)
        faults = extremes(y, np.inf if target.log else limits.MAX_TARGET)
        if target.log:
            faults[NO_LOGARITHM] = y <= 0
        if target.nonnegative:
            faults["negative"] = y < 0
        if target.whole:
            faults["not a whole number"] = y > np.floor(y)
        for fault, rows in faults.items():
            if rows.any():
                what = f"the target {quoted(self._column)} is {fault}"
                remedy = "correct those cells, or empty them to leave the rows out"
                self._faults.note(what, remedy, rows, batch.locate)
                y = np.where(rows, np.nan, y)
        return logarithm(y) if target.log else y
