"""Out-of-sample error with no test set: each probe row is predicted without its own shard."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.probe import Probe
from lisampi.parallel.comm import Comm
from lisampi.prediction.intervals import on_outcome_scale
from lisampi.prediction.predictor import Predictor
from lisampi.sampling.shards import deal_of
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

HELDOUT_DRAWS = 16  # over all chains; their Monte Carlo error is estimated and taken out
CONSENSUS_DRAWS = 32  # a chain: consensus weights are variances, which need more
SMALLEST_NOISE_SHARE = 0.05  # of the held-out mean squared error


class HeldOut(NamedTuple):
    rmse: float
    noise_variance: float


def spread_draws(spec: Specification, count: int) -> np.ndarray:
    """About `count` draws in all, evenly spaced within each chain."""
    options = spec.options
    per_chain = min(max(count // options.chains, 2), options.draws)
    return (2 * np.arange(per_chain) + 1) * options.draws // (2 * per_chain)


def held_out(
    comm: Comm, spec: Specification, store: "Store | None", probe: Probe | None, threads: int
) -> HeldOut | None:
    """Collective. The result is on rank 0, if there is more than one shard."""
    options = spec.options
    if options.shard_count == 1:
        return None
    count = CONSENSUS_DRAWS * options.chains if options.method == "cmc" else HELDOUT_DRAWS
    draws = spread_draws(spec, count)

    def moments(f: Floats) -> Floats:
        f = on_outcome_scale(f, spec.binary)
        by_chain = f.reshape(len(f), options.chains, len(draws))
        # What the mean of these few draws adds to the error of the mean of all draws. Evenly spaced
        # draws follow a chain's slow drift, so only the steps between neighbours count.
        steps = np.diff(by_chain, axis=2)
        within = (steps**2).sum(axis=(1, 2)) / (2 * options.chains * max(len(draws) - 1, 1))
        sampling_error = within * (1 / f.shape[1] - 1 / options.pooled_draws)
        return np.column_stack([f.mean(axis=1), sampling_error, f.var(axis=1) + sampling_error])

    predictor = Predictor(comm, store, threads, draws=draws)
    own_shards = deal_of(spec).shard_of(probe.rows) if probe else None
    results = predictor.evaluate(probe.bins if probe else None, moments, own_shards)
    if probe is None:
        return None
    mean, sampling_error, variance = results.T
    measured = float(np.mean((probe.target - mean) ** 2))
    error = max(measured - float(sampling_error.mean()), measured / 2)
    noise = max(error - float(variance.mean()), SMALLEST_NOISE_SHARE * error)
    return HeldOut(error**0.5, noise)
