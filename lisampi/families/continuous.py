"""y = f(x) + N(0, σ²) (Chipman, George and McCulloch 2010). ext/families/normal.pxi draws σ²."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lisampi._ext import sampler
from lisampi.families.family import (
    Columns,
    Encoded,
    Family,
    Moments,
    Numbers,
    TargetMoments,
    weights_among,
)
from lisampi.spec.priors import noise_draw
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

RANGE_UNITS = 2**24  # fixed-point units in the range of y


class Noisy(Family):
    """An outcome that is f plus noise. Any offset is taken off it before it is sampled."""

    has_noise = True
    half_range = RANGE_UNITS / 2
    prediction_columns = ("pred_lower", "pred_upper")

    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        fixed = self.spec.scale.to_fixed(target - numbers.get("offset", 0))
        return super().columns(fixed, numbers)

    def noise_arguments(self, columns: Encoded, shard_rows: int, rate: float) -> dict[str, Any]:
        weighting = self.spec.weighting
        return {
            "noise": noise_draw(self.spec, shard_rows, rate),
            "weight": weights_among(columns),
            "copies": not (weighting and weighting.of_precisions),
        }

    def starting_level(self) -> float:
        scale = self.spec.scale
        return (scale.mean - scale.center) / scale.unit

    def expected(self, f: Floats) -> Floats:
        return f


class Continuous(Noisy):
    name = "continuous"
    fits_baselines = True
    takes_precisions = True
    takes_student_errors = True
    calibrates_noise = True
    loss_name = "rmse"
    quantity = "f"

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        own = moments.get("target_less_offset", target)
        span = own.maximum - own.minimum
        if not span and "offset" in moments:
            raise LisampiError("the target less its offset is constant; leave out --offset")
        if not 1e-140 < span < 1e140:
            raise LisampiError(
                f"the target's range of {span:g} is too extreme to square; rescale it"
            )
        center, unit = own.minimum + span / 2, span / RANGE_UNITS
        return Scale(center, unit, own.mean, own.sd, mean_offset=target.mean - own.mean)

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        arguments = self.noise_arguments(columns, shard_rows, prior_rate)
        if self.spec.weighting:
            return sampler.WeightedNormal(columns["target"], first_row, **arguments)
        return sampler.Normal(columns["target"], first_row, **vars(arguments["noise"]))

    @property
    def table_means(self) -> Sequence[float]:
        return (self.spec.scale.mean + self.spec.scale.mean_offset,)

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return (predicted - target) ** 2

    def loss(self, predicted: Floats, target: Floats, numbers: Numbers | None = None) -> Floats:
        errors = predicted - target
        if numbers and "weight" in numbers:
            errors *= np.sqrt(numbers["weight"] / numbers["weight"].mean())
        return np.hypot.reduce(errors, axis=-1, initial=0) / len(target) ** 0.5

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        lower, upper = predicted["pred_lower"], predicted["pred_upper"]
        missed_by = np.maximum(np.maximum(lower - target, target - upper), 0)
        return {
            "rmse": (predicted["mean"] - target) ** 2,
            "prediction_coverage": (missed_by == 0).astype(float),
            "log_score": -predicted["log_density"],
            # Gneiting and Raftery (2007), equation 43
            "interval_score": upper - lower + 2 / (1 - level) * missed_by,
        }


FAMILY = Continuous
