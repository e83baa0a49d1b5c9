import numpy as np
from numpy.typing import NDArray

def check_forests(
    leaves: NDArray[np.uint8],
    values: NDArray[np.int32],
    splits: NDArray[np.uint8],
    sets: NDArray[np.uint8],
    features: int,
) -> None:
    """Raise ValueError unless the arrays are whole trees on that many features."""

def add_forests(
    leaves: NDArray[np.uint8],
    values: NDArray[np.int32],
    splits: NDArray[np.uint8],
    sets: NDArray[np.uint8],
    weights: NDArray[np.float64],
    lines: NDArray[np.int64],
    bins: NDArray[np.uint8],
    out: NDArray[np.float64],
) -> None:
    """out[lines[i], row] += weights[i] * (forest i at the row), for forests already checked.

    `bins` is (features, padded rows), from `padded_zeros`.
    """

def draws_by_row(sums: NDArray[np.float64], unit: float, center: float) -> NDArray[np.float64]:
    """center + unit × sums, turned from (draws, rows) to (rows, draws)."""

def add_regional_forests(
    leaves: NDArray[np.uint8],
    values: NDArray[np.int32],
    splits: NDArray[np.uint8],
    sets: NDArray[np.uint8],
    offsets: NDArray[np.int64],
    runs: NDArray[np.int64],
    lines: NDArray[np.int64],
    bins: NDArray[np.uint8],
    row_of_column: NDArray[np.int64],
    out: NDArray[np.float64],
) -> None:
    """Each checked forest is evaluated at its own run (start, stop) of the columns of `bins`."""

def take_runs(array: NDArray, starts: NDArray[np.int64], stops: NDArray[np.int64]) -> NDArray:
    """array[start:stop] for each run, end to end."""
