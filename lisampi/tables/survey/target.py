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
    LevelIndex,
    level_order,
    loose_level,
    number_as_level,
    plain_cells,
    plain_level,
    spellings,
    tidy_level,
)
from lisampi.tables.cells.numbers import is_missing, is_number, parse_number
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.options import Roles
from lisampi.tables.table import Batch, Numbers, Table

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
        # NumPy's logarithm differs in its last bit between processors, which would bar a resume.
        return to_numpy(pc.ln(from_numpy(y)), np.float64, np.nan) if self._log else y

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
        self._index = LevelIndex(classes, any_case=True)

    def read(self, batch: Batch) -> Numbers:
        texts, index = spellings(batch, self._column)
        codes = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            found = _find_label(self._index, text)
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


def _find_label(classes: LevelIndex, text: str) -> int | None:
    found = classes.find(text)
    if found is None and (number := parse_number(text, ".") or parse_number(text, ",")):
        found = classes.find(number_as_level(number[0]))
    return classes.find_alike(text) if found is None else found


def find_classes(table: Table, column: str, kind: Kind) -> tuple[str, str] | None:
    """The two labels of the target in order, or None if it is to be read as numbers."""
    if kind is not Kind.LEVEL and not table.holds_text(column):
        return None
    labels: dict[str, None] = {}
    words: dict[str, str] = {}  # Yes and YES are one label, unless there is no other
    markers: set[str] = set()
    for batch in table.batches([column]):
        if kind is not Kind.LEVEL and len(pc.unique(plain_cells(batch, column)[:256])) > 100:
            return None
        for text in spellings(batch, column)[0]:
            if text in ("NA", "None", "none"):
                markers.add(text)
            elif not is_missing(text):
                labels[plain_level(text)] = None
                words.setdefault(loose_level(plain_level(text), any_case=True), plain_level(text))
            if len(words) > 20:
                break
        if len(words) >= 2:
            break
    found = list(words.values() if len(words) >= 2 else labels)
    if kind is not Kind.LEVEL and (len(found) != 2 or all(map(is_number, found))):
        return None
    if len(found) == 1 and len(markers) == 1:
        found += markers  # as in None against Some
    if len(found) > 2:
        raise LisampiError(
            f"the target {quoted(column)} is neither numeric nor binary: it holds "
            f"{', '.join(map(quoted, found[:3]))}{', ...' * (len(found) > 3)}; "
            "choose a column of plain numbers or of two classes"
        )
    if len(found) < 2:
        raise constant_target(column, found[0] if found else None)
    first, second = sorted(found, key=level_order)
    return first, second


def check_kind(column: str, kind: Kind, log: bool) -> None:
    if kind is Kind.DATE:
        raise LisampiError(
            f"the target {quoted(column)} holds dates; turn them into numbers, such as days"
        )
    if kind is Kind.LEVEL and log:
        raise LisampiError(
            f"the target {quoted(column)} is not numeric, so it has no logarithm; drop log()"
        )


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
    found = _find_label(LevelIndex(classes, any_case=True), tidy_level(wanted))
    if found is None:
        raise LisampiError(
            f"--positive {quoted(wanted)} is not a class of {quoted(column)}; "
            f"choose one of {listed(classes)}"
        )
    return found
