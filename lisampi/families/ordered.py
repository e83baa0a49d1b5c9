"""P(y ≤ j) = Φ(t_j − f(x)): one latent normal, cut at thresholds (Albert and Chib 1993)."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext import sampler
from lisampi.families.family import (
    Encoded,
    Moments,
    Numbers,
    TargetMoments,
    weights_among,
)
from lisampi.families.labelled import Labelled, class_shares
from lisampi.families.linked import LINK_UNITS, mean_offset, probit
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats

SMALLEST_GAP = 64 / LINK_UNITS  # between the first thresholds, however rare a class


class Ordered(Labelled):
    name = "ordered"
    reads_order = True

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        offset, shares = mean_offset(moments), class_shares(target)
        unit = 1 / LINK_UNITS
        return Scale(0.0 - offset, unit, target.mean, target.sd, shares=shares, mean_offset=offset)

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        return sampler.OrderedProbit(
            columns["target"],
            first_row,
            unit=LINK_UNITS,
            thresholds=self._first_thresholds(),
            weight=weights_among(columns),
        )

    def _first_thresholds(self) -> list[float]:
        """Those that give the table's shares where f is 0."""
        thresholds = map(probit, accumulate(self.spec.scale.shares[:-1]))
        return list(accumulate(thresholds, lambda below, own: max(own, below + SMALLEST_GAP)))

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        from scipy.special import ndtr

        f = self.f_of(fitted, numbers, output)
        mean_code = sum(ndtr(f - cut) for cut in self.spec.learned)
        return (target - mean_code) / self.spec.scale.sd

    @property
    def parameter_names(self) -> Sequence[str]:
        return [f"threshold {low}|{high}" for low, high in pairwise(self.labels)]

    def is_possible(self) -> bool:
        learned, shares = self.spec.learned, self.spec.scale.shares
        ascending = list(learned) == sorted(learned)
        return super().is_possible() and ascending and len(shares) == len(self.labels) > 1

    def expected(self, f: Floats) -> Floats:
        from scipy.special import ndtr

        chances = np.ones((len(f), len(self.labels), f.shape[1]))
        ndtr(np.array(self.spec.learned)[:, None] - f[:, None], out=chances[:, :-1])
        chances[:, 1:] = np.diff(chances, axis=1)
        return chances


FAMILY = Ordered
