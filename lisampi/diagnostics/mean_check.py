"""Whether predictions are right on average. Shards can fail this when the target is skewed."""

from typing import NamedTuple

import numpy as np

from lisampi.families import family_of
from lisampi.families.family import Numbers, weighed
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

MEAN_LIMIT = 0.05  # of the target's spread, or of its mean's distance from an end of its range
CHANCE_ERRORS = 3.0


class MeanCheck(NamedTuple):
    predicted: float  # over the whole table
    observed: float
    excess: float  # the gap, over the largest that is harmless or may be chance
    label: str | None = None  # the class that it is of

    @property
    def wrong(self) -> bool:
        return self.excess > 1

    @classmethod
    def of(
        cls, spec: Specification, predicted: Floats, target: Floats, numbers: Numbers | None = None
    ) -> "MeanCheck | None":
        """From a random sample of the rows. Of several classes, the worst is given."""
        family, numbers = family_of(spec), numbers or {}
        if not family.predicts_mean:
            return None
        observed, means = family.observed(predicted, target, numbers), family.table_means
        if not family.labels:
            return cls._of_one(
                spec, predicted, observed, numbers, means[0] if means else None, spec.scale.sd
            )
        by_class = zip(family.labels, predicted.T, observed.T, means or (), strict=True)
        checks = [
            cls._of_one(spec, own, ones, numbers, share, (share * (1 - share)) ** 0.5)._replace(
                label=label
            )
            for label, own, ones, share in by_class
        ]
        return max(checks, key=lambda check: check.excess)

    @classmethod
    def _of_one(
        cls,
        spec: Specification,
        predicted: Floats,
        target: Floats,
        numbers: Numbers,
        observed: float | None,
        sd: float,
    ) -> "MeanCheck":
        # Two estimates of the same gap; the steadier one is used.
        estimates = (
            [predicted - target] if observed is None else [predicted - observed, predicted - target]
        )
        gaps = min((weighed(each, numbers) for each in estimates), key=np.std)
        if observed is None:
            observed = float(weighed(target, numbers).mean())
        sampling_error = gaps.std() * (1 / len(gaps) - 1 / spec.rows) ** 0.5
        rows = spec.weighting.effective_rows if spec.weighting else spec.rows
        chance = CHANCE_ERRORS * sampling_error + sd / rows**0.5
        yardstick = min(sd, abs(observed - target.min()), abs(target.max() - observed))
        gap = float(gaps.mean())
        return cls(observed + gap, observed, abs(gap) / max(chance, MEAN_LIMIT * yardstick, 1e-300))
