"""Rank-normalised split R-hat and bulk effective sample size.

Both follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Traces are shaped
(quantities, chains, draws); a result is NaN where it is undefined.
"""

import numpy as np
from scipy.special import ndtri

from lisampi.support.arrays import Floats

FEWEST_DRAWS = 4  # in a chain: each half needs a variance


def rhat(traces: Floats) -> Floats:
    """The larger of the R-hats of location and of spread. It needs two chains."""
    if traces.shape[1] < 2 or traces.shape[2] < FEWEST_DRAWS:
        return np.full(len(traces), np.nan)
    halves = _halves(traces)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def bulk_ess(traces: Floats) -> Floats:
    if traces.shape[2] < FEWEST_DRAWS:
        return np.full(len(traces), np.nan)
    scores = _normal_scores(_halves(traces))
    total = scores[0].size
    return total / np.maximum(_autocorrelation_time(scores), 1 / np.log10(total))


def monte_carlo_error(traces: Floats) -> Floats:
    """Of the mean of all draws, over their standard deviation.

    Chains are independent, so their means show it whether or not they have mixed. One chain has
    only its autocorrelation to go by.
    """
    chains = traces.shape[1]
    if chains == 1:
        return bulk_ess(traces) ** -0.5
    scaled = traces - traces.mean(axis=(1, 2), keepdims=True)
    with np.errstate(invalid="ignore"):
        scaled /= np.abs(scaled).max(axis=(1, 2), keepdims=True)
        return np.sqrt(scaled.mean(axis=2).var(axis=1, ddof=1) / chains / scaled.var(axis=(1, 2)))


def _halves(traces: Floats) -> Floats:
    half = traces.shape[2] // 2
    return np.concatenate([traces[:, :, :half], traces[:, :, -half:]], axis=1)


def _normal_scores(traces: Floats) -> Floats:
    """Each draw as the normal quantile of its rank over all chains; ties share their mean rank."""
    count = traces[0].size
    quantiles = ndtri((np.arange(2 * count + 1) / 2 + 1 / 8) / (count + 1 / 4))  # by half ranks
    scores = np.empty(traces.shape)
    for trace, out in zip(traces, scores, strict=True):
        _, which, ties = np.unique(trace.ravel(), return_inverse=True, return_counts=True)
        out.flat = quantiles[2 * np.cumsum(ties) - ties][which]
    return scores


def _variances(traces: Floats) -> tuple[Floats, Floats]:
    """Within a chain, and pooled. Both are NaN if no chain moves."""
    moving = np.ptp(traces, axis=2).any(axis=1)
    within = np.where(moving, traces.var(axis=2, ddof=1).mean(axis=1), np.nan)
    return within, within * (1 - 1 / traces.shape[2]) + traces.mean(axis=2).var(axis=1, ddof=1)


def _plain_rhat(traces: Floats) -> Floats:
    within, pooled = _variances(traces)
    return np.sqrt(pooled / within)


def _autocorrelation_time(traces: Floats) -> Floats:
    """By Geyer's initial monotone sequence: sum pairs of lags until one is not positive."""
    draws = traces.shape[2]
    spectrum = np.fft.rfft(traces - traces.mean(axis=2, keepdims=True), 2 * draws)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :draws] / draws
    within, pooled = _variances(traces)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1

    pair_count = max((draws - 1) // 2, 1)
    even = correlation[:, 0 : 2 * pair_count : 2]
    pairs = even + correlation[:, 1 : 2 * pair_count : 2]
    summed = np.logical_and.accumulate(pairs > 0, axis=1)
    summed[:, -1] = False
    total = np.where(summed, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    stop = np.arange(len(pairs)), summed.sum(axis=1)
    last_lag = np.where(pairs[stop] >= 0, even[stop], np.maximum(even[stop], 0))
    return np.where(np.isnan(within), np.nan, 2 * total - 1 + last_lag)
