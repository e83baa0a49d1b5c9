"""The weight of each shard in each combined draw."""

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.methods import Method
from lisampi.support.arrays import Floats


def shard_weights(method: Method, rows: NDArray[np.int64], sigma2: Floats) -> Floats:
    """Weights shaped like `sigma2`, (shards, chains, draws), that add up to 1 over the shards.

    average     n / σ², the inverse variance of a mean over the shard
    pool        each draw is taken whole from one shard, and the shards take turns
    consensus   1 / Var(σ²). These combine σ² only: f has a weight at each row, `inverse_variance`
    """
    shards, chains, draws = sigma2.shape
    if method.combination == "average":
        weights = rows[:, None, None] / (sigma2 / sigma2.mean())
    elif method.combination == "pool":
        turns = np.arange(chains * draws).reshape(chains, draws) % shards
        weights = np.arange(shards)[:, None, None] == turns
    else:
        variances = (sigma2 / sigma2.mean()).var(axis=2, keepdims=True)
        weights = np.broadcast_to(1 / np.maximum(variances, 1e-100), sigma2.shape)
    return weights / weights.sum(axis=0)


def inverse_variance(f: Floats) -> Floats:
    """Consensus weights of one shard at each row, from its draws (draws, rows) in fixed point."""
    by_row = np.ascontiguousarray(f.T)  # summed the same way whatever the number of rows
    return 1 / np.maximum(by_row.var(axis=1), 1.0)
