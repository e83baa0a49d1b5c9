"""Noticing a feature that is the target itself, as after `fit(frame, frame["y"])`."""

import numpy as np
from numpy.typing import NDArray

from lisampi.support.phrases import listed
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.parsing import Rows
from lisampi.tables.table import Numbers, Table

_FEWEST_ROWS = 20  # in fewer, a column of another name may equal the target by chance


class CopyWatch:
    """Any column may equal the target. One that has y's name may also be what y was made from.

    That is so if y is a monotone function of it, such as its logarithm or a threshold. It is not so
    for next month's value, which pandas names alike.
    """

    def __init__(self, table: Table, choices: Choices) -> None:
        self._choices, self._target = choices, choices.roles.target
        self._is_frame = table.in_memory and table.named
        self._namesake = table.target_namesake
        alike = Kind.LEVEL if choices.target.classes else Kind.NUMBER
        self._copies = [
            name
            for name in choices.features
            if name not in choices.roles.insisted and choices.kinds[name] is alike
        ]
        optional = (
            self._namesake in choices.features and self._namesake not in choices.roles.insisted
        )
        self._sources = [self._namesake] if self._namesake and optional else []
        self._pairs: dict[str, set[tuple[int, float]]] = {name: set() for name in self._copies}
        self._rows = 0

    def add(self, rows: Rows) -> None:
        y = rows.target
        self._rows += len(y)
        self._copies = [n for n in self._copies if self._is_copy(n, rows.features[n], y)]
        self._sources = [n for n in self._sources if _determines(rows.features[n], y)]

    def merge(self, later: "CopyWatch") -> None:
        self._rows += later._rows
        still = set(later._copies)
        self._copies = [name for name in self._copies if name in still]

    @property
    def left_out(self) -> list[str]:
        """Only from a frame in memory, where X is easily the whole of it, and never all of it."""
        found = self._found()
        spare = len(found) < len(self._choices.features)
        return found if self._is_frame and spare else []

    @property
    def target_name(self) -> str:
        """The name that y came with, once no feature has it."""
        free = self._namesake in self.left_out and self._namesake in self._copies
        return self._namesake if self._namesake and free else self._target

    def warnings(self) -> list[str]:
        if self.left_out:
            return [
                f"left out, as the target or what it was made from: {listed(self.left_out)}; "
                "name a column in --features to use it"
            ]
        if found := self._found():
            return [f"a feature is the same as the target: {listed(found)}; name it in --drop"]
        return []

    def _found(self) -> list[str]:
        copies = self._copies if self._rows >= _FEWEST_ROWS else []
        return list(dict.fromkeys(self._sources + copies))

    def _is_copy(self, name: str, cells: NDArray, y: Numbers) -> bool:
        if not self._choices.target.classes:
            return np.array_equal(cells[:8], y[:8]) and np.array_equal(cells, y)
        # The codes of levels and of classes differ, but must pair off one to one.
        pairs = self._pairs[name]
        for rows in (slice(32), slice(None)):
            pairs.update(zip(cells[rows].tolist(), y[rows].tolist(), strict=True))
            if not len(pairs) == len(dict(pairs)) == len({label for _, label in pairs}):
                return False
        return True


def _determines(cells: NDArray, y: Numbers) -> bool:
    """Whether y is a function of these codes of levels, or a monotone one of these numbers."""
    known = ~np.isnan(cells)
    order = np.argsort(cells[known])
    cells, y = cells[known][order], y[known][order]
    steps = np.diff(y)
    monotone = cells.dtype.kind == "i" or (steps >= 0).all() or (steps <= 0).all()
    return bool(monotone and not steps[cells[1:] == cells[:-1]].any())
