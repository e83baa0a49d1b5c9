"""Fits the varying noise, one way: to the errors of a mean that knows nothing of it.

Weighting the mean's rows by it would cost accuracy. The forest gives the variance its shape, and
the rows that were hidden from the chains give its level.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.variance import VarianceSampler
from lisampi.diagnostics.heldout import SMALLEST_NOISE_SHARE
from lisampi.diagnostics.hidden import HiddenErrors
from lisampi.sampling.task import Setting, first_state
from lisampi.spec.forests import Forests
from lisampi.spec.noise import NoiseInputs, VaryingNoise
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import forest_prior
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

TREES = 30
LEAF_SHAPE = TREES / 1.5  # of the Gamma prior on a leaf's precision (Pratola et al. 2020)
BURN, DRAWS, THIN = 100, 25, 4
MOST_FEATURES, PREDICTION_BINS = 15, 64
# The variance's shape is fitted to squares within these multiples of their mean, since normal
# noise would take one outlier for a whole leaf of large variance, and exact zeros for none.
SQUARE_LIMITS = 1e-4, 50.0
COVERAGE, NORMAL_QUANTILE = 0.95, 1.96


def fit_noise(
    spec: Specification,
    bins: NDArray[np.uint8],
    target: Floats,
    fitted: tuple[Floats, Floats],
    hidden: HiddenErrors,
    split_shares: Floats,
) -> VaryingNoise:
    """`fitted` is the posterior mean and variance of f at the rows, the hidden ones first."""
    (mean, variance), count = fitted, len(hidden.squares)
    features = np.sort(np.argsort(-split_shares, kind="stable")[:MOST_FEATURES])
    cuts = np.unique(np.quantile(mean, np.arange(1, PREDICTION_BINS) / PREDICTION_BINS))
    inputs = NoiseInputs(tuple(features.tolist()), tuple(cuts.tolist()))

    # The other rows' errors are too small, as the fit saw them, but they show where errors lie.
    squares = (target - mean) ** 2 + variance
    squares /= max(squares[:count].mean(), 1e-300)
    squares[:count] = hidden.squares / max(hidden.squares.mean(), 1e-300)
    forests = _sample(spec, inputs, inputs.bins(bins, mean), squares.clip(*SQUARE_LIMITS))
    noise = VaryingNoise(1.0, inputs, DRAWS, forests)
    shape = noise.variance(bins[:, :count], mean[:count])
    level = _calibrated_level(hidden.squares * hidden.pooling, shape, variance[:count])
    return noise._replace(level=level)


def _sample(
    spec: Specification, inputs: NoiseInputs, bins: NDArray[np.uint8], squares: Floats
) -> Forests:
    described = Setting(spec, 0.0).features()[list(inputs.features)]
    features = np.vstack([described, [len(inputs.prediction_cuts) + 1, 0, 0]]).astype(np.uint8)
    prior = forest_prior(replace(spec, options=FitOptions()), spec.rows, TREES, 0)
    seeds = np.random.SeedSequence(spec.options.seed, spawn_key=(0, 0, 0, 2))
    state = first_state(seeds, 1, TREES, 0)
    sampler = VarianceSampler(bins, features, prior, squares, LEAF_SHAPE, state)
    sampler.run(min(BURN, spec.options.burn))
    draws = []
    for _ in range(DRAWS):
        sampler.run(THIN if spec.options.burn >= BURN else 1)
        draws.append(Forests(*sampler.packed()))
    return Forests.join(draws)


def _calibrated_level(squares: Floats, shape: Floats, variance: Floats) -> float:
    """The least at which errors over their predictive sd have a mean square of at most 1, and
    95% of them lie in their interval. With normal errors the two agree."""
    needed = np.quantile((squares / NORMAL_QUANTILE**2 - variance) / shape, COVERAGE)
    high = max(float(np.mean(squares / shape)), 1e-300)
    low = SMALLEST_NOISE_SHARE * high
    for _ in range(30):
        level = (low + high) / 2
        too_wide = np.mean(squares / (level * shape + variance)) < 1
        low, high = (low, level) if too_wide else (level, high)
    return max(high, float(needed))
