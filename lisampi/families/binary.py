"""P(y = 1) = Φ(f(x)): probit BART. ext/families/probit.pxi draws the latent normals."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist

import numpy as np

from lisampi._ext.sampler import Likelihood, Probit
from lisampi.families.family import Columns, Encoded, Family, Moments, Numbers
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted

PROBIT_UNITS = 2**20  # fixed-point units in one standard deviation of a latent
SMALLEST_PROBABILITY = 1e-15
RARE_SHARE, ENOUGH_RARE_ROWS = 0.1, 1000  # in a shard; see docs/choosing-shards.md


class Binary(Family):
    name = "binary"
    reads_classes = True
    has_noise = False
    half_range = 3 * PROBIT_UNITS
    loss_name = "log_loss"
    ranks_rows = True
    quantity = "Probability"
    is_share = True

    @classmethod
    def scale(cls, target: Moments, moments: Mapping[str, Moments] = {}) -> Scale:
        """The trees are centred on Φ⁻¹ of the share of ones."""
        offset = round(NormalDist().inv_cdf(target.mean) * PROBIT_UNITS)
        return Scale(offset / PROBIT_UNITS, 1 / PROBIT_UNITS, target.mean, target.sd)

    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        return {"target": target.astype(np.int32)}

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> Likelihood:
        return Probit(columns["target"], first_row, unit=PROBIT_UNITS)

    def center(self, output: int) -> int:
        return round(self.spec.scale.center * PROBIT_UNITS)

    def spread(self, _scale: object = None) -> float:
        return PROBIT_UNITS

    def sharding_costs(self) -> Iterator[str]:
        spec = self.spec
        share = min(spec.scale.mean, 1 - spec.scale.mean)
        rare_rows = share * (spec.rows // spec.options.shard_count)
        if share < RARE_SHARE and rare_rows < ENOUGH_RARE_ROWS:
            yield (
                f"a shard has about {counted(round(rare_rows), 'row')} of the rare class, so its "
                "probability will be understated; add --regions auto, or use --method full"
            )

    def expected(self, f: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(f, out=f)

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return _surprise(predicted, target)

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        return {"log_loss": _surprise(predicted["mean"], target)}

    def ranking_scores(self, predicted: Floats, target: Floats) -> dict[str, float | None]:
        return {"auc": area_under_curve(predicted, target)}

    def positive(self, target: Target) -> str | None:
        return target.classes[1] if target.classes else None

    def subject(self, target: Target) -> str:
        return f"the probability that {target.label} is {self.positive(target)!r}"

    def contradicts(self, target: Target, other: Target) -> bool:
        return (target.classes or ())[::-1] == other.classes


def _surprise(probability: Floats, target: Floats) -> Floats:
    chance = np.where(target == 1, probability, 1 - probability)
    return -np.log(np.maximum(chance, SMALLEST_PROBABILITY))


def area_under_curve(probability: Floats, label: Floats) -> float | None:
    """The chance that a row of class 1 outranks one of class 0; None with only one class."""
    ones, zeros = probability[label == 1], np.sort(probability[label == 0])
    if not len(ones) or not len(zeros):
        return None
    beaten = np.searchsorted(zeros, ones, "left") + np.searchsorted(zeros, ones, "right")
    return float(beaten.mean() / 2 / len(zeros))


FAMILY = Binary
