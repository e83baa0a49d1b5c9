from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.priors import Density

_Packed = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]

TREE_BYTES: int

class Sampler:
    def __init__(
        self,
        bins: NDArray[np.uint8],
        target: NDArray[np.int32],
        features: NDArray[np.uint8],
        density: Density,
        *,
        first_row: int = 0,
        add_across_team: Callable[[NDArray[np.int64]], None] | None = None,
    ) -> None:
        """`bins` is (features, padded rows); `features` has (bins, has_missing, categorical).

        A member of a team holds the shard's rows from `first_row` on, and gives a function that
        sums an array in place over the team.
        """

    def start(self, forest: _Packed, stream: int) -> None:
        """Set the trees and the random stream: stumps and a seed, or a saved state."""

    def run(
        self, sweeps: int, first_kept: int = 0, thin: int = 1
    ) -> tuple[_Packed, NDArray[np.float64]]:
        """Returns the forests and σ² of sweeps first_kept, first_kept + thin, ... of this call."""

    def forest(self) -> _Packed: ...
    @property
    def stream(self) -> int: ...
    @property
    def residual(self) -> NDArray[np.int32]: ...
    @property
    def latent(self) -> NDArray[np.int32] | None: ...
    @property
    def move_counts(self) -> NDArray[np.int64]:
        """Proposed (4), accepted (4), and the GROW moves refused at the leaf limit."""
