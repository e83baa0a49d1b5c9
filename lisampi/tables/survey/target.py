"""Reading the target: its missing values, its logarithm, its two classes and its moments."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from lisampi._ext.binning import Sketch
from lisampi.spec.schema import Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, listed, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import from_numpy, to_numpy
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.levels import (
    number_as_level,
)
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.options import Roles
from lisampi.tables.survey.classes import class_index, constant_target
from lisampi.tables.table import Batch, Numbers


@dataclass(frozen=True)
class TargetSummary:
    """Of the values that the sampler sees: after any logarithm, or coded 0 and 1."""

    minimum: float
    maximum: float
    mean: float
    sd: float  # with n - 1 degrees of freedom


class NumericTarget:
    """Reads a target of numbers. Unusable ones are counted, so that `check` can say how many."""

    def __init__(self, column: str, log: bool, values: ValueReader) -> None:
        self._column, self._log, self._values = column, log, values
        self._faults: dict[str, tuple[int, str]] = {}

    def read(self, batch: Batch) -> Numbers:
        y = self._values.read(batch, self._column)
        faults = {"infinite": np.isinf(y)}
        if self._log:
            faults["zero or negative, so it has no logarithm,"] = y <= 0
        else:
            faults[f"beyond the limit of ±{limits.MAX_TARGET:g}"] = np.abs(y) > limits.MAX_TARGET
        for fault, rows in faults.items():
            if rows.any():
                count, first = self._faults.get(fault) or (0, batch.locate(int(rows.argmax())))
                self._faults[fault] = count + int(rows.sum()), first
                y = np.where(rows, np.nan, y)
        # NumPy's logarithm differs in its last bit between processors, which would bar a resume.
        return to_numpy(pc.ln(from_numpy(y)), np.float64, np.nan) if self._log else y

    def check(self) -> None:
        for fault, (count, first) in self._faults.items():
            raise LisampiError(
                f"the target {quoted(self._column)} is {fault} in {counted(count, 'row')}, "
                f"first at {first}; correct those cells, or empty them to leave the rows out"
            )


def check_kind(column: str, kind: Kind, log: bool) -> None:
    if kind is Kind.DATE:
        raise LisampiError(
            f"the target {quoted(column)} holds dates; turn them into numbers, such as days"
        )
    if kind is Kind.LEVEL and log:
        raise LisampiError(
            f"the target {quoted(column)} is not numeric, so it has no logarithm; drop log()"
        )


class TargetTally:
    """Sums run over groups of a fixed size, so they do not depend on how the table was read."""

    _GROUP = 4096

    def __init__(self) -> None:
        self.sketch = Sketch(limits.SKETCH_VALUES)
        self._pending = np.empty(0)
        self._origin: float | None = None  # subtracted first, to keep the digits of y + 1e9
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def add(self, y: Numbers) -> None:
        if len(y) == 0:
            return
        self.sketch.add(y)
        self._origin = float(y[0]) if self._origin is None else self._origin
        pending = np.concatenate([self._pending, y - self._origin])
        while len(pending) >= self._GROUP:
            self._merge(pending[: self._GROUP])
            pending = pending[self._GROUP :]
        self._pending = pending

    def _merge(self, group: Numbers) -> None:
        # The pairwise update of Chan, Golub and LeVeque (1979).
        mean = float(group.mean())
        shift, share = mean - self._mean, len(group) / (self._count + len(group))
        self._squares += float(np.square(group - mean).sum()) + shift**2 * self._count * share
        self._mean += shift * share
        self._count += len(group)

    def finish(
        self, column: str, log: bool, labels: tuple[str, ...] | None, roles: Roles
    ) -> tuple[Target, TargetSummary, float | None]:
        """The target, its summary, and for a binary outcome the value read that is coded 1."""
        sketch = self.sketch
        low, high, distinct = sketch.minimum, sketch.maximum, sketch.distinct()
        if not low < high:
            only = math.exp(low) if log else low
            raise constant_target(column, f"{only:.12g}" if sketch.finite else None)
        if len(self._pending):
            self._merge(self._pending)
        two = distinct is not None and len(distinct) == 2
        if roles.wants_classes and (log or not two):
            fault = "is a logarithm" if log else "has more than two values"
            raise LisampiError(
                f"the target {quoted(column)} {fault}, so it cannot be binary; "
                "recode it, or leave out --outcome and --positive"
            )
        if two and not log and not roles.wants_numbers:
            first, second = labels or map(number_as_level, (low, high))
            return self._finish_binary(column, (first, second), roles.positive)
        if labels not in (None, ("false", "true")):
            raise LisampiError(
                f"the target {quoted(column)} holds the labels {listed(labels or ())}, so it "
                "cannot be continuous; leave out --outcome"
            )
        if high - low < limits.MIN_TARGET_RANGE:
            raise LisampiError(
                f"the target {quoted(column)} varies by less than the limit of "
                f"{limits.MIN_TARGET_RANGE:g}; multiply it by a large number"
            )
        sd = math.sqrt(self._squares / (self._count - 1))
        mean = min(max((self._origin or 0.0) + self._mean, low), high)
        return Target(column, log, None), TargetSummary(low, high, mean, sd), None

    def _finish_binary(
        self, column: str, classes: tuple[str, str], positive: str | None
    ) -> tuple[Target, TargetSummary, float]:
        low, high, rows = self.sketch.minimum, self.sketch.maximum, self._count
        above_low = ((self._origin or 0.0) - low + self._mean) / (high - low)
        ones, one = round(rows * above_low), high
        if positive is not None and class_index(classes, str(positive), column) == 0:
            classes, ones, one = (classes[1], classes[0]), rows - ones, low
        sd = math.sqrt(ones * (rows - ones) / (rows * (rows - 1)))
        return Target(column, False, classes), TargetSummary(0.0, 1.0, ones / rows, sd), one
