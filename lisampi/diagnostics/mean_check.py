"""Whether predictions are right on average. Shards can fail this when the target is skewed."""

from typing import NamedTuple

import numpy as np

from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

MEAN_LIMIT = 0.05  # of the target's spread, or of its mean's distance from an end of its range
CHANCE_ERRORS = 3.0


class MeanCheck(NamedTuple):
    predicted: float  # over the whole table
    observed: float
    wrong: bool

    @classmethod
    def of(cls, spec: Specification, predicted: Floats, target: Floats) -> "MeanCheck":
        """From a random sample of the rows."""
        observed, sd = spec.scale.mean, spec.scale.sd
        # Two estimates of the same gap; the steadier one is used.
        gaps = min(predicted - observed, predicted - target, key=np.std)
        sampling_error = gaps.std() * (1 / len(gaps) - 1 / spec.rows) ** 0.5
        chance = CHANCE_ERRORS * sampling_error + sd / spec.rows**0.5
        yardstick = min(sd, abs(observed - target.min()), abs(target.max() - observed))
        gap = float(gaps.mean())
        return cls(observed + gap, observed, bool(abs(gap) > max(chance, MEAN_LIMIT * yardstick)))
