"""Noise whose variance depends on a row's features and on its prediction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import add_forests
from lisampi._ext.vector import padded_zeros
from lisampi.spec.forests import Forests
from lisampi.support.arrays import Floats

LOG_UNITS = 2**20  # in a leaf, for a factor of e in the variance; as in ext/variance.pyx
LARGEST_LOG_FACTOR = 30.0


class NoiseInputs(NamedTuple):
    """What the variance forest splits on: some of the features, and then the prediction."""

    features: tuple[int, ...]
    prediction_cuts: tuple[float, ...]

    def bins(self, bins: NDArray[np.uint8], prediction: Floats) -> NDArray[np.uint8]:
        rows = len(prediction)
        own = padded_zeros(len(self.features) + 1, rows, np.uint8)
        own[:-1, :rows] = bins[list(self.features)]
        own[-1, :rows] = 1 + np.searchsorted(self.prediction_cuts, prediction)
        return own


class VaryingNoise(NamedTuple):
    """The variance is `level` times the geometric mean of some draws of a variance forest."""

    level: float
    inputs: NoiseInputs
    draws: int
    forests: Forests

    def variance(self, bins: NDArray[np.uint8], prediction: Floats) -> Floats:
        logs = np.zeros((1, len(prediction)))
        weights = np.full(self.draws, 1 / (self.draws * LOG_UNITS))
        own_bins = self.inputs.bins(bins, prediction)
        add_forests(*self.forests, weights, np.zeros(self.draws, np.int64), own_bins, logs)
        return self.level * np.exp(logs[0].clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))
