"""y is negative binomial with the mean μ = exp(f(x)) and the variance μ + μ²/r; r is learned."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext import sampler
from lisampi.families.family import (
    Columns,
    Encoded,
    Moments,
    Numbers,
    TargetMoments,
    weighed,
    weights_among,
)
from lisampi.families.linked import LINK_UNITS, Linked, mean_offset, on_grid
from lisampi.families.pictures import Rootogram
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture, Predictive

LARGEST_COUNT = 10**9
LARGEST_LOG_MEAN = 60.0


class Count(Linked):
    name = "count"
    curved_link = True
    reads_counts = True
    prediction_columns = ("pred_lower", "pred_upper")
    loss_name = "deviance"
    quantity = "Expected count"

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        """f is centred on the logarithm of the mean count, less that of the mean exposure."""
        if target.maximum > LARGEST_COUNT:
            raise LisampiError(
                f"a count of {target.maximum:g} is beyond the limit of {LARGEST_COUNT:,}; "
                "fit its logarithm as a continuous outcome"
            )
        level, offset = math.log(max(target.mean, 1e-20)), mean_offset(moments)
        if own := moments.get("offset"):
            level -= min(own.sd**2 / 2, own.maximum - own.mean)  # as for a lognormal exposure
        center = on_grid(level) - offset
        return Scale(center, 1 / LINK_UNITS, target.mean, target.sd, mean_offset=offset)

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        weight = weights_among(columns)
        return sampler.NegativeBinomial(
            columns["target"], first_row, unit=LINK_UNITS, weight=weight
        )

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        """The slope of the log likelihood in f."""
        mean, (size,) = self.expected(self.f_of(fitted, numbers, output)), self.spec.learned
        slopes = (target - mean) / (1 + mean / size)
        return slopes / (slopes.std() or 1)

    @property
    def parameter_names(self) -> Sequence[str]:
        return ("dispersion r",)

    def is_possible(self) -> bool:
        return super().is_possible() and self.spec.learned[0] > 0

    def allowing_for_spread(
        self, trees: Floats, variance: Floats, columns: Encoded, output: int
    ) -> Floats:
        """E exp(f + ε) = exp(f + Var ε / 2)"""
        return trees + variance / (2 * LINK_UNITS)

    def expected(self, f: Floats) -> Floats:
        return np.exp(f.clip(-LARGEST_LOG_MEAN, LARGEST_LOG_MEAN, out=f), out=f)

    def predictive(self, draws: "Mixture", noise: Floats | float) -> "Predictive":
        from lisampi.families.count_mixture import CountMixture

        return CountMixture.of(draws, *self.spec.learned)

    def prediction_ends(self, new: "Predictive", tail: float, credible: Columns) -> Columns:
        return {"pred_lower": new.quantile(tail), "pred_upper": new.upper_quantile(tail)}

    def ranks(self, new: "Predictive", target: Floats, numbers: Numbers) -> tuple[Floats, Floats]:
        return new.cdf(target - 1), new.cdf(target)

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        """Poisson's deviance."""
        from scipy.special import xlogy

        return 2 * (xlogy(target, target / predicted) - target + predicted)

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        inside = (predicted["pred_lower"] <= target) & (target <= predicted["pred_upper"])
        return {
            "rmse": (predicted["mean"] - target) ** 2,
            "prediction_coverage": inside.astype(float),
            "deviance": self.row_losses(predicted["mean"], target, {}),
            "log_score": -predicted["log_density"],
        }

    def picture(self, new: "Predictive", target: Floats, numbers: Numbers) -> Rootogram:
        return Rootogram.of(new, target, weighed(np.ones(len(target)), numbers))

    def subject(self, target: Target) -> str:
        return f"the expected count of {target.label}"


FAMILY = Count
