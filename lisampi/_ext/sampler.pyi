"""Variances and values are in fixed-point units throughout.

`bins` is (features, padded rows), and `features` has (bins, has_missing, categorical) for each.
A state is arrays by name: the fields of Forests, `streams`, the counts of moves and, once
they have been drawn, `sigma2` and `parameters`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.team import Team
from lisampi.spec.priors import ForestPrior, NoiseDraw

_Packed = tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]
_State = Mapping[str, NDArray[Any]]
_Weights = NDArray[np.floating[Any]]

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
    def parameters(self) -> NDArray[np.float64]:
        """With σ², all that one sweep leaves to the next. They may be set in place."""

    @property
    def response(self) -> NDArray[np.int32]: ...
    @property
    def steps(self) -> NDArray[np.uint16] | None:
        """Each row's response has the variance `step_variance` / steps. None: 1 for all."""

    @property
    def step_variance(self) -> float: ...
    @property
    def weighings(self) -> int:
        """How often `steps` have changed."""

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

class Weighted(Likelihood):
    """A row's likelihood is raised to its weight, which may be any number from 0 up.

    f mixes slowly if most rows have under about 1/20,000 of the largest weight.
    """

    def set_weights(self, rows: NDArray[np.int64], weights: _Weights | float) -> None:
        """All members of a team call this together."""

    @property
    def weights(self) -> NDArray[np.float32]: ...

class Noisy(Weighted):
    """`noise` is that of the shard's rows without weights. Unless the weights count `copies` of
    a row, they divide its variance."""

    def __init__(
        self,
        target: NDArray[np.int32],
        first_row: int,
        *,
        noise: NoiseDraw,
        weight: _Weights | None = None,
        copies: bool = True,
    ) -> None: ...

class WeightedNormal(Noisy):
    """It reads the target only at the start, and after `set_weights`."""

class Student(Noisy):
    """σ is the errors' scale, and the parameter their degrees of freedom."""

class CensoredNormal(Noisy):
    """Where `event` is 0, the outcome is only known to exceed the target."""

    def __init__(
        self,
        target: NDArray[np.int32],
        first_row: int,
        *,
        event: NDArray[np.int32],
        noise: NoiseDraw,
        weight: _Weights | None = None,
        copies: bool = True,
    ) -> None: ...

class WeightedProbit(Weighted):
    def __init__(
        self, target: NDArray[np.int32], first_row: int, *, unit: float, weight: _Weights
    ) -> None: ...

class OrderedProbit(Weighted):
    """P(y ≤ j) = Φ(threshold j − f / unit). The parameters are the thresholds.

    `thresholds` are their start and the centres of their prior: Φ⁻¹ of the cumulative shares of
    the classes. The one nearest to 0 never moves.
    """

    def __init__(
        self,
        target: NDArray[np.int32],
        first_row: int,
        *,
        unit: float,
        thresholds: Sequence[float] | NDArray[np.float64],
        weight: _Weights | None = None,
    ) -> None: ...

class NegativeBinomial(Weighted):
    """The mean is μ = exp(f / unit), and the variance μ + μ² / r. The parameter is r."""

    def __init__(
        self,
        target: NDArray[np.int32],
        first_row: int,
        *,
        unit: float,
        weight: _Weights | None = None,
    ) -> None: ...

def impute(
    likelihood: Likelihood, residual: NDArray[np.int32], rows: NDArray[np.int64], key: int
) -> None:
    """Draw the response of these rows from the model."""

class SparsePrior:
    @property
    def concentration(self) -> float:
        """0 until the shares are first drawn."""

    @property
    def expected_shares(self) -> NDArray[np.float64]:
        """Their mean when they were last drawn, up to a factor."""

class ForestList:
    leaf_variance: float
    def packed(self) -> _Packed: ...
    def state(self) -> _State: ...
    def set_shares(self, shares: NDArray[np.float64]) -> None:
        """A priori, a node splits on a feature in proportion to its share."""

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
    def learn_shares(self, after: int) -> None:
        """Before `start`: draw the features' shares in every sweep but the next `after`."""

    def start(self, state: _State) -> None: ...
    def sweep_once(self) -> None:
        """An overflow shows only in `leaf_moments`."""

    def run(
        self, sweeps: int, first_kept: int = 0, thin: int = 1
    ) -> tuple[_Packed, NDArray[np.float64]]:
        """Returns the forests and σ² of sweeps first_kept, first_kept + thin, ... of this call."""

    @property
    def kept_parameters(self) -> NDArray[np.float64]:
        """(draws, parameters) of the likelihood, from the last `run`."""

    @property
    def residual(self) -> NDArray[np.int32]: ...
    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def sparse(self) -> SparsePrior | None: ...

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
    def leave_idle(self, region: int) -> None:
        """Its forest stays as it starts, which must be stumps of 0."""

    def weigh(self, steps: NDArray[np.uint16]) -> None:
        """From now on, each row's variance is `noise` / steps."""

    def start(self, state: _State, residual: NDArray[np.int32]) -> None: ...
    def sweep(self, residual: NDArray[np.int32], noise: float) -> None: ...
