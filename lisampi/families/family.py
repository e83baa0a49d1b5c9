"""What the rest of lisampi may ask of an outcome."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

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
Numbers = Mapping[str, Floats]  # of some rows: any of their "weight", "offset" and "event"
Encoded = dict[str, NDArray[np.int32]]


class Moments(Protocol):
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
    has_noise: ClassVar[bool]  # a variance σ² is learned
    half_range: ClassVar[float]  # of the values that f may well take, in fixed-point units
    fits_baselines: ClassVar[bool] = False  # lisa and cmc
    takes_offset: ClassVar[bool] = True
    takes_precisions: ClassVar[bool] = False
    errors: ClassVar[str] = "normal"

    # What the target's cells hold, if not just any numbers.
    reads_classes: ClassVar[bool] = False
    most_classes: ClassVar[int] = 2
    reads_order: ClassVar[bool] = False
    reads_counts: ClassVar[bool] = False
    reads_times: ClassVar[bool] = False

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    # Sampling. Numbers are in fixed-point units.

    @classmethod
    @abstractmethod
    def scale(cls, target: Any, moments: Mapping[str, Moments] = {}) -> Scale:
        """From the survey of the table."""

    @property
    def column_names(self) -> tuple[str, ...]:
        return ("target",)

    @abstractmethod
    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        """The rows as the ranks hold them."""

    @abstractmethod
    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> Likelihood:
        """For a shard's rows from `first_row` on. `prior_rate` is that of the noise."""

    def center(self, output: int) -> int:
        """What the likelihood's response holds beside the trees and the column "offset"."""
        return 0

    def starting_level(self, _scale: object = None) -> float:
        """The sum of the trees with which a chain starts."""
        return 0

    def spread(self, _scale: object = None) -> float:
        """How far the response varies."""
        return self.spec.scale.sd / self.spec.scale.unit

    def f_of(self, fitted: NDArray[Any], numbers: Numbers, output: int) -> Floats:
        """On the scale of the link, from the likelihood's response less the residual."""
        return self.spec.centers[output] + self.spec.scale.unit * (fitted - self.center(output))

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        """What a forest leaves unexplained, with a size of about 1."""
        return (target - self.expected(self.f_of(fitted, numbers, output))) / self.spec.scale.sd

    def sharding_costs(self) -> Iterator[str]:
        """Warnings for a published method on several shards."""
        return iter(())

    def encode(self, target: Floats, _scale: Scale) -> NDArray[np.int32]:
        return self.columns(target, {})["target"]

    def likelihood(self, _spec: object, target: NDArray[np.int32], *rest: Any) -> Likelihood:
        return self.new_likelihood({"target": target}, *rest, 0)  # type: ignore

    def offset(self, _scale: Scale) -> int:
        return self.center(0)

    # Prediction

    prediction_columns: ClassVar[tuple[str, ...]] = ()  # beyond CREDIBLE_COLUMNS

    @property
    def labels(self) -> Sequence[str]:
        """The classes, if each has a prediction of its own."""
        return ()

    @abstractmethod
    def expected(self, f: Floats) -> Floats:
        """The inverse link: from f, (rows, outputs × draws), to (rows, [labels,] draws).

        It may overwrite `f`.
        """

    def shaped(self, results: Floats) -> Floats:
        """From a reducer's (rows, results) to (rows, [labels,] results of each)."""
        if not (count := len(self.labels)):
            return results
        return results.reshape(len(results), count, results.shape[1] // count)

    def prediction_ends(self, mixture: "Mixture", tail: float, credible: Columns) -> Columns:
        """The `prediction_columns`, for an outcome with noise."""
        return {}

    # Scores

    loss_name: ClassVar[str]  # the key of `loss` among the scores

    def loss(self, predicted: Floats, target: Floats, numbers: Numbers | None = None) -> Floats:
        """Of mean predictions (..., rows[, labels]), over the rows."""
        numbers = numbers or {}
        losses = self.row_losses(predicted, target, numbers)
        return np.average(losses, axis=-1, weights=numbers.get("weight"))

    @abstractmethod
    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats: ...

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
