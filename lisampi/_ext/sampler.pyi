"""Variances and values are in fixed-point units throughout.

`bins` is (features, padded rows), and `features` has (bins, has_missing, categorical) for each.
A state is arrays by name: the fields of Forests, `streams`, and the counts of moves.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.team import Team
from lisampi.spec.priors import ForestPrior

_Packed = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]
_State = Mapping[str, NDArray[Any]]

def tree_bytes(most_leaves: int) -> int: ...

class RandomStream:
    state: int
    def __init__(self, state: int) -> None: ...
    def bits(self) -> int: ...
    def gamma(self, shape: float) -> float: ...

class Likelihood:
    """Of one rank's rows, which are those of its shard from `first_row` on."""

    sigma2: float
    @property
    def response(self) -> NDArray[np.int32]: ...

class Normal(Likelihood):
    def __init__(
        self,
        target: NDArray[np.int32],
        first_row: int,
        *,
        shape: float,
        rate: float,
        ssr_weight: float,
        tree_share: float,
    ) -> None: ...

class Probit(Likelihood):
    def __init__(self, target: NDArray[np.int32], first_row: int, *, unit: float) -> None: ...

def impute(
    likelihood: Likelihood, residual: NDArray[np.int32], rows: NDArray[np.int64], key: int
) -> None:
    """Draw the response of these rows from the model."""

class ForestList:
    leaf_variance: float
    def packed(self) -> _Packed: ...
    def state(self) -> _State: ...
    def search_rules(self, searching: bool) -> None:
        """For burn-in: informed steps take the place of the moves."""

    def leaf_moments(self) -> NDArray[np.int64]:
        """The leaves, their squares' sum as low + 2^28 × high, and the overflowed forests."""

class Sampler(ForestList):
    """One forest and its likelihood. The residual may be changed between sweeps."""

    def __init__(
        self,
        bins: NDArray[np.uint8],
        features: NDArray[np.uint8],
        prior: ForestPrior,
        likelihood: Likelihood,
        *,
        offset: int | NDArray[np.int32] = 0,
        team: Team | None = None,
    ) -> None: ...
    def start(self, state: _State) -> None: ...
    def sweep_once(self) -> None:
        """An overflow shows only in `leaf_moments`."""

    def run(
        self, sweeps: int, first_kept: int = 0, thin: int = 1
    ) -> tuple[_Packed, NDArray[np.float64]]:
        """Returns the forests and σ² of sweeps first_kept, first_kept + thin, ... of this call."""

    @property
    def residual(self) -> NDArray[np.int32]: ...
    @property
    def likelihood(self) -> Likelihood: ...

class RegionSampler(ForestList):
    """A forest for each region. Both methods update the rows' residuals in place."""

    def __init__(
        self,
        bins: NDArray[np.uint8],
        region_of_row: NDArray[np.uint16],
        regions: int,
        features: NDArray[np.uint8],
        prior: ForestPrior,
    ) -> None: ...
    def start(self, state: _State, residual: NDArray[np.int32]) -> None: ...
    def sweep(self, residual: NDArray[np.int32], noise: float) -> None: ...
