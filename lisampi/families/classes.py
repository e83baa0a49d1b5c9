"""Each class against the rest is a probit of its own, and P(y = c) ∝ Φ(f_c(x))^s.

All classes have the same random streams, so nothing depends on their spelling or order. The
sharpness s is fitted to held-out rows, and is 1 without any.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Likelihood
from lisampi.families.binary import Probits, probit_likelihood
from lisampi.families.family import (
    Encoded,
    Moments,
    Numbers,
    TargetMoments,
    weights_among,
)
from lisampi.families.labelled import Labelled, class_shares
from lisampi.families.linked import LINK_UNITS, probit
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats

SHARPNESSES = 2 ** np.linspace(-0.5, 1.5, 17)
LOG_SHARPNESS_SD = 0.25  # of its prior, which keeps s near 1 when few rows are held out


class Classes(Labelled, Probits):
    name = "classes"
    takes_offset = False  # one number added to every class would mean nothing

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        shares = class_shares(target)
        return Scale(0.0, 1 / LINK_UNITS, 0.0, 1.0, tuple(map(probit, shares)), shares)

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> Likelihood:
        ones = (columns["target"] == output).astype(np.int32)
        return probit_likelihood(ones, first_row, weights_among(columns))

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        from scipy.special import ndtr

        share = self.spec.scale.shares[output]
        misses = (target == output) - ndtr(self.f_of(fitted, numbers, output))
        return misses / max(share * (1 - share), 1e-30) ** 0.5

    def learned_from(self, parameters: Floats, sigma2: float) -> tuple[float, ...]:
        return (1.0,)

    def calibrated(self, f: Floats, target: Floats, numbers: Numbers) -> tuple[float, ...]:
        weight = numbers.get("weight", np.ones(len(target)))
        effective_rows = weight.sum() ** 2 / (weight**2).sum()

        def cost(sharpness: float) -> float:
            family = Classes(replace(self.spec, learned=(sharpness,)))
            loss = family.loss(family.expected(f.copy()).mean(axis=-1), target, numbers)
            return effective_rows * loss + (np.log(sharpness) / LOG_SHARPNESS_SD) ** 2 / 2

        return (min(SHARPNESSES.tolist(), key=cost),)

    def is_possible(self) -> bool:
        spec = self.spec
        sizes = {spec.outputs, len(spec.scale.shares), len(self.labels)}
        return len(sizes) == len(spec.learned) == 1 and 0 < spec.learned[0] <= SHARPNESSES[-1]

    def expected(self, f: Floats) -> Floats:
        from scipy.special import ndtr

        chances = self.shaped(ndtr(f, out=f))
        np.maximum(chances, 1e-100, out=chances)
        if (sharpness := self.spec.learned[0]) != 1:
            chances **= sharpness
        chances /= chances.sum(axis=1, keepdims=True)
        return chances


FAMILY = Classes
