"""Means and spreads that do not depend on how a table was cut into blocks, or among readers.

Sums run over groups of rows that start at fixed places in the table, and the groups are then
combined in order.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lisampi.tables.buffers import logarithm
from lisampi.tables.table import Numbers

Columns = dict[str, Numbers]  # "target", and those of the companions by role

GROUP_ROWS = 4096
NET_TARGET, POSITIVE_TARGET, LOG_TARGET = "target_less_offset", "positive_target", "log_target"


@dataclass(frozen=True)
class Moments:
    """The mean and sd are weighted, if the rows are."""

    minimum: float
    maximum: float
    mean: float
    sd: float  # with n - 1 degrees of freedom


@dataclass
class Sums:
    rows: int = 0
    weight: float = 0.0
    mean: float = 0.0  # less the origin
    squares: float = 0.0
    minimum: float = math.inf
    maximum: float = -math.inf

    @classmethod
    def of(cls, values: Numbers, weights: Numbers | None, origin: float = 0.0) -> "Sums":
        if len(values) == 0:
            return cls()
        near = values - origin
        if weights is None:
            weight, mean = float(len(near)), float(near.mean())
            squares = float(np.square(near - mean).sum())
        else:
            weight = float(weights.sum())
            mean = float((weights * near).sum()) / weight
            squares = float((weights * np.square(near - mean)).sum())
        return cls(len(near), weight, mean, squares, float(values.min()), float(values.max()))

    def merge(self, later: "Sums") -> None:
        if not later.rows:
            return
        # The pairwise update of Chan, Golub and LeVeque (1979).
        shift, share = later.mean - self.mean, later.weight / (self.weight + later.weight)
        self.squares += later.squares + shift**2 * self.weight * share
        self.mean += shift * share
        self.rows, self.weight = self.rows + later.rows, self.weight + later.weight
        self.minimum = min(self.minimum, later.minimum)
        self.maximum = max(self.maximum, later.maximum)

    def moments(self, origin: float = 0.0) -> Moments:
        freedom = (self.rows - 1) * (self.weight / self.rows) if self.rows > 1 else math.inf
        mean = min(max(origin + self.mean, self.minimum), self.maximum)
        return Moments(self.minimum, self.maximum, mean, math.sqrt(self.squares / freedom))


@dataclass
class GroupSums:
    columns: dict[str, Sums] = field(default_factory=dict)
    class_weights: Numbers | float = 0.0

    def merge(self, later: "GroupSums") -> None:
        for name, sums in later.columns.items():
            self.columns.setdefault(name, Sums()).merge(sums)
        self.class_weights = self.class_weights + later.class_weights


class MomentTally:
    """Of the rows from `first_row` on. `origin` is the table's first target, once that is known.

    The origin is subtracted first, to keep the digits of y + 1e9.
    """

    def __init__(
        self, classes: int, logarithms: bool, first_row: int = 0, origin: float | None = None
    ) -> None:
        self._classes, self._logarithms, self.origin = classes, logarithms, origin
        self._is_first = first_row == 0
        self._head: list[Columns] = []  # the rows that end a group which an earlier reader began
        self._head_room = -first_row % GROUP_ROWS
        self._groups: list[GroupSums] = []
        self._pending: Columns = {}

    def add(self, columns: Columns) -> None:
        if self.origin is None:
            self.origin = float(columns["target"][0])
        if self._head_room:
            self._head.append({n: cells[: self._head_room].copy() for n, cells in columns.items()})
            columns = {name: cells[self._head_room :] for name, cells in columns.items()}
            self._head_room -= len(self._head[-1]["target"])
        rows = {n: np.concatenate([self._pending.get(n, []), c]) for n, c in columns.items()}
        whole = len(rows["target"]) // GROUP_ROWS * GROUP_ROWS
        for start in range(0, whole, GROUP_ROWS):
            self._keep(self._sums({n: c[start : start + GROUP_ROWS] for n, c in rows.items()}))
        self._pending = {name: cells[whole:].copy() for name, cells in rows.items()}

    def merge(self, later: "MomentTally") -> None:
        """Take in the tally of the rows that follow these."""
        for columns in later._head:
            self.add(columns)
        for group in later._groups:
            self._keep(group)
        if len(later._pending.get("target", ())):
            self.add(later._pending)

    def total(self) -> GroupSums:
        total = GroupSums()
        for group in [*self._groups, *([self._sums(self._pending)] if self._pending else [])]:
            total.merge(group)
        return total

    def _keep(self, group: GroupSums) -> None:
        if self._is_first and self._groups:  # nothing comes before, so they can be combined now
            self._groups[0].merge(group)
        else:
            self._groups.append(group)

    def _sums(self, rows: Columns) -> GroupSums:
        y, weights = rows["target"], rows.get("weight")
        others = (name for name in rows if name != "target")
        sums = {n: Sums.of(rows[n], None if n == "weight" else weights) for n in others}
        sums["target"] = Sums.of(y, weights, self.origin or 0.0)
        if "offset" in rows:
            sums[NET_TARGET] = Sums.of(y - rows["offset"], weights)
        if self._logarithms:
            own = None if weights is None else weights[y > 0]
            sums[LOG_TARGET] = Sums.of(logarithm(y[y > 0]), own)
            sums[POSITIVE_TARGET] = Sums.of(y[y > 0], own)
        if not self._classes:
            return GroupSums(sums)
        return GroupSums(sums, np.bincount(y.astype(np.intp), weights, self._classes).astype(float))
