"""y = f(x) + N(0, σ²) (Chipman, George and McCulloch 2010). ext/families/normal.pxi draws σ²."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lisampi._ext.sampler import Likelihood, Normal
from lisampi.families.family import Columns, Encoded, Family, Moments, Numbers
from lisampi.spec.priors import noise_draw
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture

RANGE_UNITS = 2**24  # fixed-point units in the range of y


class Continuous(Family):
    name = "continuous"
    fits_baselines = True
    has_noise = True
    half_range = RANGE_UNITS / 2
    prediction_columns = ("pred_lower", "pred_upper")
    loss_name = "rmse"
    quantity = "f"

    @classmethod
    def scale(cls, target: Moments, moments: Mapping[str, Moments] = {}) -> Scale:
        span = target.maximum - target.minimum
        if not 1e-140 < span < 1e140:
            raise LisampiError(
                f"the target's range of {span:g} is too extreme to square; rescale it"
            )
        return Scale(target.minimum + span / 2, span / RANGE_UNITS, target.mean, target.sd)

    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        return {"target": self.spec.scale.to_fixed(target)}

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> Likelihood:
        return Normal(
            columns["target"], first_row, **vars(noise_draw(self.spec, shard_rows, prior_rate))
        )

    def starting_level(self, _scale: object = None) -> float:
        scale = self.spec.scale
        return (scale.mean - scale.center) / scale.unit

    def expected(self, f: Floats) -> Floats:
        return f

    def prediction_ends(self, mixture: "Mixture", tail: float, credible: Columns) -> Columns:
        # At a low level, skewed draws could leave part of the credible interval outside.
        return {
            "pred_lower": np.minimum(mixture.quantile(tail), credible["lower"]),
            "pred_upper": np.maximum(mixture.upper_quantile(tail), credible["upper"]),
        }

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return (predicted - target) ** 2

    def loss(self, predicted: Floats, target: Floats, numbers: Numbers | None = None) -> Floats:
        return np.hypot.reduce(predicted - target, axis=-1, initial=0) / len(target) ** 0.5

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        lower, upper = predicted["pred_lower"], predicted["pred_upper"]
        missed_by = np.maximum(np.maximum(lower - target, target - upper), 0)
        return {
            "prediction_coverage": (missed_by == 0).astype(float),
            "log_score": -predicted["log_density"],
            # Gneiting and Raftery (2007), equation 43
            "interval_score": upper - lower + 2 / (1 - level) * missed_by,
        }


FAMILY = Continuous
