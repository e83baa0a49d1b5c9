import numpy as np
from numpy.typing import NDArray

def bin_numbers(
    values: NDArray[np.float64],
    cuts: NDArray[np.float64],
    missing_bin: int,
    bins: NDArray[np.uint8],
) -> int: ...

class Sketch:
    finite: int
    infinite: int
    missing: int
    minimum: float
    maximum: float
    def __init__(self, capacity: int, before: int = 0, in_all: int = 0) -> None: ...
    def merge(self, later: Sketch) -> None: ...
    def add(self, values: NDArray[np.float64]) -> None: ...
    def distinct(self) -> NDArray[np.float64] | None: ...
    def sample(self) -> NDArray[np.float64]: ...
