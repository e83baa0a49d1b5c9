"""P(y = 1) = Φ(f(x)): probit BART. ext/families/probit.pxi draws the latent normals."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from lisampi._ext import sampler
from lisampi.families.family import (
    Columns,
    Encoded,
    Moments,
    Numbers,
    Scores,
    TargetMoments,
    weights_among,
)
from lisampi.families.linked import LINK_UNITS, Linked, mean_offset, probit, surprise
from lisampi.families.ranking import area_under_curve
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale, Specification
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted

PROBIT_UNITS = LINK_UNITS  # in one standard deviation of a latent
RARE_SHARE, ENOUGH_RARE_ROWS = 0.1, 1000  # in a shard; see docs/choosing-shards.md


class Probits(Linked):
    """Each output is a probit."""

    curved_link = True

    def allowing_for_spread(
        self, trees: Floats, variance: Floats, columns: Encoded, output: int
    ) -> Floats:
        """E Φ(f + ε) = Φ(f / √(1 + Var ε))"""
        rest = self.center(output) + columns.get("offset", 0)
        return (trees + rest) / np.sqrt(1 + variance / LINK_UNITS**2) - rest


class Binary(Probits):
    name = "binary"
    reads_classes = True
    loss_name = "log_loss"
    ranks_rows = True
    quantity = "Probability"
    is_share = True

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        """f is centred on Φ⁻¹ of the share of ones."""
        offset = mean_offset(moments)
        center = probit(target.mean) - offset
        return Scale(center, 1 / PROBIT_UNITS, target.mean, target.sd, mean_offset=offset)

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        return probit_likelihood(columns["target"], first_row, weights_among(columns))

    def sharding_costs(self) -> Iterator[str]:
        return rare_class_costs(self.spec, min(self.spec.scale.mean, 1 - self.spec.scale.mean))

    def expected(self, f: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(f, out=f)

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return surprise(np.where(target == 1, predicted, 1 - predicted))

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        mean = predicted["mean"]
        return {"rmse": (mean - target) ** 2, "log_loss": self.row_losses(mean, target, {})}

    def ranking_scores(self, predicted: Floats, target: Floats, numbers: Numbers) -> Scores:
        return {"auc": area_under_curve(predicted, target, numbers.get("weight"))}

    def positive(self, target: Target) -> str | None:
        return target.classes[1] if target.classes else None

    def subject(self, target: Target) -> str:
        return f"the probability that {target.label} is {self.positive(target)!r}"

    def contradicts(self, target: Target, other: Target) -> bool:
        return (target.classes or ())[::-1] == other.classes


def probit_likelihood(
    ones: NDArray[np.int32], first_row: int, weight: NDArray[np.float32] | None
) -> sampler.Likelihood:
    if weight is None:
        return sampler.Probit(ones, first_row, unit=PROBIT_UNITS)
    return sampler.WeightedProbit(ones, first_row, unit=PROBIT_UNITS, weight=weight)


def rare_class_costs(spec: Specification, share: float) -> Iterator[str]:
    rare_rows = share * (spec.rows // spec.options.shard_count)
    if share < RARE_SHARE and rare_rows < ENOUGH_RARE_ROWS:
        yield (
            f"a shard has about {counted(round(rare_rows), 'row')} of the rare class, so its "
            "probability will be understated; add --regions auto, or use --method full"
        )


FAMILY = Binary
