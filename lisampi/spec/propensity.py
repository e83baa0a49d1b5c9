"""The chance of treatment given the features, which the outcome's forests get as a feature.

In a fit with a treatment the last two features are the treatment and this propensity.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import add_forests
from lisampi._ext.vector import padded_zeros
from lisampi.spec.forests import Forests
from lisampi.support.arrays import Floats

TREATMENT, PROPENSITY = -2, -1  # their places among the features
UNTREATED_BIN, TREATED_BIN = 1, 2
PROBIT_CUTS = tuple(step / 40 for step in range(-126, 127))  # from 0.1% to 99.9%
# The prior of an effect's trees leans far more to stumps (Hahn, Murray and Carvalho 2020).
EFFECT_ALPHA, EFFECT_BETA = 0.25, 3.0
UNTREATED_REGION = 1
ROWS_AT_ONCE = 1 << 16


class Propensity(NamedTuple):
    """Draws of a probit forest: Φ⁻¹(chance) = center + unit × (sum of the trees)."""

    center: float
    unit: float
    draws: int
    forests: Forests

    def fill(self, bins: NDArray[np.uint8], rows: int) -> None:
        """Set the propensity's bin in the first `rows` columns, from the other features'."""
        for start in range(0, rows, ROWS_AT_ONCE):
            part = bins[:, start : min(start + ROWS_AT_ONCE, rows)]
            mean = self._sums(part, np.zeros(self.draws, np.int64))[0] / self.draws
            part[PROPENSITY] = 1 + np.searchsorted(PROBIT_CUTS, self.center + self.unit * mean)

    def chances(self, bins: NDArray[np.uint8]) -> Floats:
        from scipy.special import ndtr

        sums = self._sums(bins, np.arange(self.draws))
        return ndtr(self.center + self.unit * sums.T.copy()).mean(axis=1)

    def _sums(self, bins: NDArray[np.uint8], lines: NDArray[np.int64]) -> Floats:
        features, rows = bins.shape
        padded, sums = padded_zeros(features, rows, np.uint8), np.zeros((lines[-1] + 1, rows))
        padded[:, :rows] = bins
        add_forests(*self.forests, np.ones(self.draws), lines, padded, sums)
        return sums
