from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.priors import ForestPrior

class VarianceSampler:
    def __init__(
        self,
        bins: NDArray[np.uint8],
        features: NDArray[np.uint8],
        prior: ForestPrior,
        squared_errors: NDArray[np.float64],
        shape: float,
        state: Mapping[str, NDArray[Any]],
    ) -> None: ...
    def run(self, sweeps: int) -> None: ...
    def packed(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
    @property
    def scaled(self) -> NDArray[np.float64]:
        """Each row's squared error over its variance. It may be changed between sweeps."""
