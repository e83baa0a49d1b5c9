"""y = f(x) + N(0, σ²) (Chipman, George and McCulloch 2010). ext/families/normal.pxi draws σ²."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Likelihood, Normal
from lisampi.families.family import Columns, Family, TargetMoments
from lisampi.spec.priors import noise_draw
from lisampi.spec.specification import Scale, Specification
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

    def scale(self, target: TargetMoments) -> Scale:
        span = target.maximum - target.minimum
        if not 1e-140 < span < 1e140:
            raise LisampiError(
                f"the target's range of {span:g} is too extreme to square; rescale it"
            )
        return Scale(target.minimum + span / 2, span / RANGE_UNITS, target.mean, target.sd)

    def encode(self, target: Floats, scale: Scale) -> NDArray[np.int32]:
        return scale.to_fixed(target)

    def likelihood(
        self,
        spec: Specification,
        target: NDArray[np.int32],
        first_row: int,
        shard_rows: int,
        noise_prior_rate: float,
    ) -> Likelihood:
        return Normal(target, first_row, **vars(noise_draw(spec, shard_rows, noise_prior_rate)))

    def starting_level(self, scale: Scale) -> float:
        return (scale.mean - scale.center) / scale.unit

    def expected(self, f: Floats) -> Floats:
        return f

    def prediction_ends(self, mixture: "Mixture", tail: float, credible: Columns) -> Columns:
        # At a low level, skewed draws could leave part of the credible interval outside.
        return {
            "pred_lower": np.minimum(mixture.quantile(tail), credible["lower"]),
            "pred_upper": np.maximum(mixture.upper_quantile(tail), credible["upper"]),
        }

    def loss(self, predicted: Floats, target: Floats) -> Floats:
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


FAMILY = Continuous()
