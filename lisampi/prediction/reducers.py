"""A reducer turns the draws of f at some rows into the few numbers that are wanted of them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.families import Family
from lisampi.support.arrays import Floats


class RowData(NamedTuple):
    """What is known of some rows: their bins (features, rows), and further columns by name."""

    bins: NDArray[np.uint8]
    given: dict[str, Floats]

    @property
    def rows(self) -> int:
        return self.bins.shape[1]

    def take(self, rows: slice) -> "RowData":
        return RowData(self.bins[:, rows], {name: own[rows] for name, own in self.given.items()})


# From (rows, outputs × draws), which it may overwrite, to (rows, results). It must accept no rows.
Reducer = Callable[[Floats, RowData], Floats]


def flat(results: Floats) -> Floats:
    """As (rows, results), even for no rows."""
    return results.reshape(len(results), math.prod(results.shape[1:]))


def keep_draws(draws: Floats, _rows: RowData) -> Floats:
    return draws


def expected_draws(family: Family) -> Reducer:
    """The draws on the outcome's scale."""
    return lambda draws, _rows: flat(family.expected(draws))


def expected_mean(family: Family) -> Reducer:
    return lambda draws, _rows: flat(family.expected(draws).mean(axis=-1, keepdims=True))
