"""Shards that stand apart from the others. Rows are dealt at random, so none should."""

from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.families import family_of
from lisampi.prediction.draw_sums import DrawSums
from lisampi.spec.options import FitOptions
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

COMPARED_ROWS = 256
MOST_VALUES = 1 << 22  # shards × rows

# docs/diagnostics.md has the runs that these limits come from.
DISTANCE_LIMIT = 2.0
NOISE_LIMIT = 1.5
CHANCE_SDS = 6.0
MANY_SHARDS = 8  # from here on, the spread among the shards says what chance can do


class Disagreement(NamedTuple):
    """Ratios that are near 1 when all is well, by shard; NaN if there is nothing to compare."""

    distance: Floats  # of its f from the others'
    noise: Floats  # of its σ² and the usual one, the larger over the smaller
    shards: list[int]


def shard_disagreement(store: "Store", bins: NDArray[np.uint8]) -> Disagreement:
    """From the shards' σ², and their f at the rows `bins`."""
    options = store.spec.options
    undefined = np.full(options.shard_count, np.nan)
    if options.shard_count == 1:
        return Disagreement(undefined, undefined, [])
    rows = min(COMPARED_ROWS, MOST_VALUES // options.shard_count)
    distance = _distance_ratios(*_fits_by_shard(store, bins[:, :rows]))
    apart = _stands_out(distance, distance_limit(options))
    if not family_of(store.spec).has_noise:
        return Disagreement(distance, undefined, np.flatnonzero(apart).tolist())

    sigma2 = np.maximum(store.shard_sigma2.mean(axis=(1, 2)), np.finfo(float).tiny)
    noise = sigma2 / (sigma2.min() if len(sigma2) == 2 else np.median(sigma2))
    noise = np.maximum(noise, 1 / noise)
    chance = np.sqrt(2 / store.shard_rows.min())  # the sd of a log variance, for normal noise
    apart |= _stands_out(noise, max(NOISE_LIMIT, np.exp(CHANCE_SDS * chance)))
    return Disagreement(distance, noise, np.flatnonzero(apart).tolist())


def distance_limit(options: FitOptions) -> float:
    # One chain wanders less than the posterior is wide, and two shards have no other yardstick.
    return DISTANCE_LIMIT * (2 if options.shard_count == 2 and options.chains == 1 else 1)


def _fits_by_shard(store: "Store", bins: NDArray[np.uint8]) -> tuple[Floats, Floats]:
    """Each shard's mean f over a few draws, (shards, rows), and how far two of those lie apart."""
    options, first = store.spec.options, store.spec.leading_chains.start
    chains = min(options.chains, 2 if options.shard_count >= MANY_SHARDS else 4)  # reading is slow
    last = options.draws - 1
    draws = np.unique([last] if chains > 1 else [last // 2, last])
    chosen = np.zeros(store.weights.shape, bool)
    chosen[:, first : first + chains, draws] = True
    means = np.empty((options.shard_count, bins.shape[1]))
    widths = np.empty(options.shard_count)
    for shard, pieces in groupby(store.pieces(chosen), lambda piece: piece.shard):
        slab = DrawSums(bins, chains, draws)
        for piece in pieces:
            slab.add(piece._replace(chain=piece.chain - first, weights=np.ones(len(piece.draws))))
        f = slab.combined()
        means[shard], widths[shard] = f.mean(axis=0), np.abs(f - np.roll(f, 1, axis=0)).mean()
    return means, widths


def _distance_ratios(means: Floats, widths: Floats) -> Floats:
    if len(means) == 2:  # there is no majority, so both get the distance between them
        distances, usual = np.full(2, np.abs(means[0] - means[1]).mean()), widths.min()
    else:
        distances = np.abs(means - np.median(means, axis=0)).mean(axis=1)
        usual = np.median(distances)
    return distances / (usual or np.nan)


def _stands_out(ratios: Floats, limit: float) -> NDArray[np.bool_]:
    if len(ratios) >= MANY_SHARDS:
        sd = 1.4826 * np.median(np.abs(np.log(np.maximum(ratios, 1e-9))))  # robust; the centre is 1
        limit = max(limit, np.exp(min(CHANCE_SDS * sd, 100)))
    return ratios > limit
