"""What the rest of lisampi may ask of an outcome."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Likelihood
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale, Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture

CREDIBLE_COLUMNS = ("mean", "sd", "lower", "upper")
Columns = dict[str, Floats]


class TargetMoments(Protocol):
    @property
    def minimum(self) -> float: ...
    @property
    def maximum(self) -> float: ...
    @property
    def mean(self) -> float: ...
    @property
    def sd(self) -> float: ...


class Family(ABC):
    name: ClassVar[str]
    reads_classes: ClassVar[bool] = False  # the target's cells are labels, not numbers
    fits_baselines: ClassVar[bool] = False  # lisa and cmc
    has_noise: ClassVar[bool]  # a variance σ² is learned
    half_range: ClassVar[float]  # of the values that f may well take, in fixed-point units

    # Sampling

    @abstractmethod
    def scale(self, target: TargetMoments) -> Scale: ...

    @abstractmethod
    def encode(self, target: Floats, scale: Scale) -> NDArray[np.int32]:
        """The target as the ranks hold it."""

    @abstractmethod
    def likelihood(
        self,
        spec: Specification,
        target: NDArray[np.int32],
        first_row: int,
        shard_rows: int,
        noise_prior_rate: float,
    ) -> Likelihood:
        """For the encoded target of a shard's rows from `first_row` on."""

    def offset(self, scale: Scale) -> int:
        """What the likelihood's response holds beside the trees, in fixed-point units."""
        return 0

    def starting_level(self, scale: Scale) -> float:
        """The sum of the trees with which a chain starts, in fixed-point units."""
        return 0

    def spread(self, scale: Scale) -> float:
        """How far the response varies, in fixed-point units."""
        return scale.sd / scale.unit

    def sharding_costs(self, spec: Specification) -> Iterator[str]:
        """Warnings for a published method on several shards."""
        return iter(())

    # Prediction

    prediction_columns: ClassVar[tuple[str, ...]] = ()  # beyond CREDIBLE_COLUMNS

    @abstractmethod
    def expected(self, f: Floats) -> Floats:
        """The inverse link, from f to the outcome's mean. It may overwrite `f`."""

    def prediction_ends(self, mixture: "Mixture", tail: float, credible: Columns) -> Columns:
        """The `prediction_columns`, for an outcome with noise."""
        return {}

    # Scores

    loss_name: ClassVar[str]  # the key of `loss` among the scores

    @abstractmethod
    def loss(self, predicted: Floats, target: Floats) -> Floats:
        """Over the last axis."""

    @abstractmethod
    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        """Each score is the mean over the rows, or its root if the name ends in rmse."""

    ranks_rows: ClassVar[bool] = False

    def ranking_scores(self, predicted: Floats, target: Floats) -> dict[str, float | None]:
        """Scores that need all rows at once, which are kept only if `ranks_rows`."""
        return {}

    # Words and pictures

    quantity: ClassVar[str]  # what `expected` gives, as a title
    is_share: ClassVar[bool] = False  # it lies between 0 and 1

    def positive(self, target: Target) -> str | None:
        """The class whose probability is predicted."""
        return None

    def subject(self, target: Target) -> str:
        return target.label

    def contradicts(self, target: Target, other: Target) -> bool:
        """Whether draws for another target of this family cannot be compared with these."""
        return target.log != other.log
