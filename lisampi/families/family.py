"""What the rest of lisampi may ask of an outcome."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Likelihood
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale, Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture, Predictive
    from lisampi.families.pictures import Picture

CREDIBLE_COLUMNS = ("mean", "sd", "lower", "upper")
Columns = dict[str, Floats]
Numbers = Mapping[str, Floats]  # of some rows: any of their "weight", "offset" and "event"
Encoded = dict[str, NDArray[np.int32]]
Scores = dict[str, float | None]


class Moments(Protocol):
    @property
    def minimum(self) -> float: ...
    @property
    def maximum(self) -> float: ...
    @property
    def mean(self) -> float: ...
    @property
    def sd(self) -> float: ...


class TargetMoments(Moments, Protocol):
    @property
    def class_counts(self) -> tuple[float, ...]: ...
    @property
    def smallest_positive(self) -> float: ...
    @property
    def log_mean(self) -> float: ...
    @property
    def log_sd(self) -> float: ...


class Family(ABC):
    name: ClassVar[str]
    has_noise: ClassVar[bool]  # a variance σ² is learned
    half_range: ClassVar[float]  # of the values that f may well take, in fixed-point units
    fits_baselines: ClassVar[bool] = False  # lisa and cmc
    takes_offset: ClassVar[bool] = True
    takes_treatment: ClassVar[bool] = True
    takes_precisions: ClassVar[bool] = False
    errors: ClassVar[str] = "normal"
    takes_student_errors: ClassVar[bool] = False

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
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        """From the survey of the table."""

    @property
    def column_names(self) -> tuple[str, ...]:
        return ("target", "weight") if self.spec.weighting else ("target",)

    def columns(self, target: NDArray[Any], numbers: Numbers) -> Encoded:
        """The rows as the ranks hold them."""
        columns = {"target": target.astype(np.int32)}
        if weighting := self.spec.weighting:
            weights = numbers["weight"] / weighting.unit
            columns["weight"] = weights.astype(np.float32).view(np.int32)
        return columns

    @abstractmethod
    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> Likelihood:
        """For a shard's rows from `first_row` on. `prior_rate` is that of the noise."""

    def center(self, output: int) -> int:
        """What the likelihood's response holds beside the trees and the column "offset"."""
        return 0

    def starting_level(self) -> float:
        """The sum of the trees with which a chain starts."""
        return 0

    def spread(self) -> float:
        """How far the response varies."""
        return self.spec.scale.sd / self.spec.scale.unit

    def f_of(self, fitted: NDArray[Any], numbers: Numbers, output: int) -> Floats:
        """On the scale of the link, from the likelihood's response less the residual."""
        return self.spec.scale.center + self.spec.scale.unit * fitted + numbers.get("offset", 0)

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        """What a forest leaves unexplained, with a size of about 1."""
        predicted = self.expected(self.f_of(fitted, numbers, output))
        misses = self.observed(predicted, target, numbers) - predicted
        return misses / self.spec.scale.sd

    curved_link: ClassVar[bool] = False  # so that a spread in f moves the outcome's mean

    def allowing_for_spread(
        self, trees: Floats, variance: Floats, columns: Encoded, output: int
    ) -> Floats:
        """The one sum of trees with the mean outcome of draws that vary normally about `trees`.

        The second stage fits what this leaves, since its draws are added to such varying ones.
        """
        return trees

    def sharding_costs(self) -> Iterator[str]:
        """Warnings for a published method on several shards."""
        return iter(())

    # What sampling finds beside the trees

    @property
    def parameter_names(self) -> Sequence[str]:
        """Of the likelihood's parameters other than σ²."""
        return ()

    def learned_from(self, parameters: Floats, sigma2: float) -> tuple[float, ...]:
        """`spec.learned`, from typical values of those."""
        return tuple(parameters.tolist())

    def knowing(self, parameters: Floats, sigma2: float) -> "Family":
        """With what a likelihood holds, in its units."""
        learned = self.learned_from(parameters, sigma2 * self.spec.scale.unit**2)
        return type(self)(replace(self.spec, learned=learned))

    def calibrated(self, f: Floats, target: Floats, numbers: Numbers) -> tuple[float, ...]:
        """`spec.learned`, improved by draws of f at rows that were held out."""
        return self.spec.learned

    def is_possible(self) -> bool:
        """Whether a fit can have given the specification that a store holds."""
        learned = self.spec.learned
        return self.spec.outputs == 1 and len(learned) == len(self.parameter_names)

    # Prediction

    prediction_columns: ClassVar[tuple[str, ...]] = ()  # beyond CREDIBLE_COLUMNS
    calibrates_noise: ClassVar[bool] = False  # held-out errors give its variance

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

    def predictive(self, draws: "Mixture", noise: Floats | float) -> "Predictive":
        """The distribution of a new outcome, if there are `prediction_columns`."""
        return draws.with_noise(noise)

    def prediction_ends(self, new: "Predictive", tail: float, credible: Columns) -> Columns:
        # At a low level, skewed draws could leave part of the credible interval outside.
        return {
            "pred_lower": np.minimum(new.quantile(tail), credible["lower"]),
            "pred_upper": np.maximum(new.upper_quantile(tail), credible["upper"]),
        }

    def log_density(self, new: "Predictive", target: Floats, numbers: Numbers) -> Floats:
        return new.log_density(target)

    def ranks(self, new: "Predictive", target: Floats, numbers: Numbers) -> tuple[Floats, Floats]:
        """The least and the greatest share of the distribution that may lie below the target."""
        return (share := new.cdf(target)), share

    def surviving(self, time: float, draws: "Mixture", credible: Columns) -> tuple[Floats, ...]:
        """The chance of outlasting a time, and its interval, if the family `reads_times`."""
        raise NotImplementedError

    # Scores. `predicted` is a mean of `expected`, (..., rows[, labels]), or else its columns.

    loss_name: ClassVar[str]  # the key of `loss` among the scores
    square_share: ClassVar[float] = 1.0  # of the squares of all labels, in `squared_errors`
    predicts_mean: ClassVar[bool] = True  # so that the mean prediction can be checked

    def observed(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        """The target, as what is predicted."""
        return target

    @property
    def table_means(self) -> Sequence[float] | None:
        """Of `observed` over the training rows, one for each label; None if it is not known."""
        return (self.spec.scale.mean,)

    def squared_errors(self, predicted: Floats, target: Floats) -> Floats | None:
        """By row; None if they cannot be known."""
        return (target - predicted) ** 2

    def loss(self, predicted: Floats, target: Floats, numbers: Numbers | None = None) -> Floats:
        """Over the rows."""
        numbers = numbers or {}
        losses = self.row_losses(predicted, target, numbers)
        return np.average(losses, axis=-1, weights=numbers.get("weight"))

    @abstractmethod
    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats: ...

    @abstractmethod
    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        """Each score is the mean over the rows, or its root if the name ends in rmse."""

    ranks_rows: ClassVar[bool] = False

    def ranking_scores(self, predicted: Floats, target: Floats, numbers: Numbers) -> Scores:
        """Scores that need all rows at once, which are kept only if `ranks_rows`."""
        return {}

    # Words and pictures

    quantity: ClassVar[str]  # what `expected` gives, as a title
    is_share: ClassVar[bool] = False  # it lies between 0 and 1

    def picture(self, new: "Predictive", target: Floats, numbers: Numbers) -> "Picture | None":
        """What shows the fit better than observed against predicted."""
        return None

    def positive(self, target: Target) -> str | None:
        """The class whose probability is predicted."""
        return None

    def subject(self, target: Target) -> str:
        return target.label

    def contradicts(self, target: Target, other: Target) -> bool:
        """Whether draws for another target of this family cannot be compared with these."""
        return target.log != other.log


def weights_among(columns: Encoded) -> NDArray[np.float32] | None:
    return columns["weight"].view(np.float32) if "weight" in columns else None


def weighed(values: Floats, numbers: Numbers) -> Floats:
    """Times each row's weight over the mean weight."""
    return values * numbers["weight"] / numbers["weight"].mean() if "weight" in numbers else values
