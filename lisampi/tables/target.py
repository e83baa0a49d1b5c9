"""Reading the target: its missing values, its logarithm, its two classes and its moments."""

import math
from dataclasses import dataclass

import numpy as np

from lisampi._ext.binning import Sketch
from lisampi.errors import LisampiError
from lisampi.schema import Target
from lisampi.tables import limits
from lisampi.tables.kinds import Kind
from lisampi.tables.levels import (
    LevelIndex,
    level_order,
    number_as_level,
    plain_level,
    spellings,
    tidy_level,
)
from lisampi.tables.numbers import is_missing, is_number
from lisampi.tables.options import Roles
from lisampi.tables.phrases import counted, listed, quoted
from lisampi.tables.table import Batch, Numbers, Table
from lisampi.tables.values import ValueReader

_STRETCH = 20  # how many times wider than its bulk the target's range may be without a warning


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
        return np.log(y) if self._log else y

    def check(self) -> None:
        for fault, (count, first) in self._faults.items():
            raise LisampiError(
                f"the target {quoted(self._column)} is {fault} in {counted(count, 'row')}, "
                f"first at {first}; correct those cells, or empty them to leave the rows out"
            )


class LabelTarget:
    """Reads a target of two known classes as 0 and 1."""

    def __init__(self, column: str, classes: tuple[str, str]) -> None:
        self._column, self._classes = column, classes
        self._index = LevelIndex(classes)

    def read(self, batch: Batch) -> Numbers:
        texts, index = spellings(batch, self._column)
        codes = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            found = self._index.find(text)
            if found is None and is_number(text):
                found = self._index.find(text.replace(",", "."))
            if found is not None:
                codes[i] = found
            elif not is_missing(text):
                raise LisampiError(
                    f"{batch.locate(int(np.argmax(index == i)))}: the target "
                    f"{quoted(self._column)} is {quoted(text)}, which is neither of the classes "
                    f"{listed(self._classes)}; correct it. A target is numeric or has two classes"
                )
        return codes[index]

    def check(self) -> None:
        """Every fault has been raised on the spot."""


def find_classes(table: Table, column: str) -> tuple[str, str]:
    """The two labels of a target that is not numeric, in order."""
    labels: dict[str, None] = {}
    markers: set[str] = set()
    for batch in table.batches([column]):
        texts, _ = spellings(batch, column)
        markers.update(text for text in texts if text in ("NA", "None", "none"))
        labels.update((plain_level(text), None) for text in texts if not is_missing(text))
        if len(labels) >= 2:
            break
    if len(labels) == 1 and len(markers) == 1:
        labels[markers.pop()] = None  # as in None against Some
    if len(labels) > 2:
        raise LisampiError(
            f"the target {quoted(column)} is neither numeric nor binary: it holds "
            f"{listed(labels, 4)}; choose a column of plain numbers or of two classes"
        )
    if len(labels) < 2:
        raise constant_target(column, next(iter(labels), None))
    first, second = sorted(labels, key=level_order)
    return first, second


def check_kind(column: str, kind: Kind, log: bool) -> None:
    if kind is Kind.DATE:
        raise LisampiError(
            f"the target {quoted(column)} holds dates; turn them into numbers, such as days"
        )
    if kind is Kind.LEVEL and log:
        raise LisampiError(f"the target {quoted(column)} is not numeric, so it has no logarithm")


def constant_target(column: str, value: str | None) -> LisampiError:
    fault = "missing in every row" if value is None else f"constant (always {quoted(value)})"
    return LisampiError(
        f"the target {quoted(column)} is {fault}, so there is nothing to fit; check --target"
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
        self, column: str, log: bool, labels: tuple[str, str] | None, roles: Roles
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
        wants_binary = roles.outcome == "binary" or roles.positive is not None
        if wants_binary and (log or not two):
            fault = "is a logarithm" if log else "has more than two values"
            raise LisampiError(
                f"the target {quoted(column)} {fault}, so it cannot be binary; "
                "recode it, or leave out --outcome and --positive"
            )
        if two and not log and roles.outcome != "continuous":
            classes = labels or (number_as_level(low), number_as_level(high))
            return self._finish_binary(column, classes, roles.positive)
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
        if positive is not None and _find_class(classes, str(positive), column) == 0:
            classes, ones, one = (classes[1], classes[0]), rows - ones, low
        sd = math.sqrt(ones * (rows - ones) / (rows * (rows - 1)))
        return Target(column, False, classes), TargetSummary(0.0, 1.0, ones / rows, sd), one

    def outlier_warning(self, target: Target) -> list[str]:
        sample = self.sketch.sample()
        trimmed = max(1, len(sample) // 100)
        if target.classes or len(sample) < 10:
            return []
        low, high = self.sketch.minimum, self.sketch.maximum
        bulk_low, bulk_high = sample[trimmed], sample[-1 - trimmed]
        if high - low <= _STRETCH * (bulk_high - bulk_low):
            return []
        extreme = high if high - bulk_high > bulk_low - low else low
        return [
            f"an outlier has stretched the prior: {quoted(target.label)} reaches {extreme:.6g}, "
            f"while nearly all of it lies between {bulk_low:.6g} and {bulk_high:.6g}; "
            "check that value, or transform the target"
        ]


def _find_class(classes: tuple[str, str], wanted: str, column: str) -> int:
    found = LevelIndex(classes).find(tidy_level(wanted))
    if found is None:
        found = LevelIndex([name.casefold() for name in classes]).find(wanted.casefold())
    if found is None:
        raise LisampiError(
            f"--positive {quoted(wanted)} is not a class of {quoted(column)}; "
            f"choose one of {listed(classes)}"
        )
    return found
