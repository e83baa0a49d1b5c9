import numpy as np
from numpy.typing import NDArray

MOST_SIDES: int  # features that one leaf and its region may depend on; more is an OverflowError
MOST_ROWS: int

class Explainer:
    """One thread's room for the Shapley values of some rows. Both arrays are (features, rows)."""

    def __init__(self, bins: NDArray[np.uint8], background: NDArray[np.uint8]) -> None: ...
    def enter_region(self, box: dict[int, int]) -> None:
        """Later forests count only in this box: by feature, a bit for each bin inside it."""

    def add_forests(
        self,
        leaves: NDArray[np.uint8],
        values: NDArray[np.int32],
        splits: NDArray[np.uint8],
        sets: NDArray[np.uint8],
        trees: int,
        starts: NDArray[np.int64],
        weights: NDArray[np.float64],
        lines: NDArray[np.int64],
        out: NDArray[np.float64],
    ) -> None:
        """out[lines[i], feature, row] += weights[i] * (the value under the forest at starts[i]).

        The forests are already checked, and `starts` are some of their offsets.
        """
