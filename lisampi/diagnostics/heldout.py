"""Out-of-sample error with no test set: each probe row is predicted without its own shard."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.probe import ASSESSED_ROWS, Probe
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import OWN_SHARD, Predictor
from lisampi.prediction.reducers import RowData
from lisampi.sampling.shards import deal_of
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

HELDOUT_DRAWS = 16  # over all chains; their Monte Carlo error is estimated and taken out
CONSENSUS_DRAWS = 32  # a chain: consensus weights are variances, which need more
SMALLEST_NOISE_SHARE = 0.05  # of the held-out mean squared error


class ProbeFit(NamedTuple):
    """At the probe's first rows, on the outcome's scale, from a few of the draws."""

    mean: Floats
    sampling_error: Floats  # what so few draws add to the squared error of the mean
    variance: Floats


def spread_draws(spec: Specification, count: int) -> np.ndarray:
    """About `count` draws in all, evenly spaced within each chain."""
    options = spec.options
    per_chain = min(max(count // options.chains, 2), options.draws)
    return (2 * np.arange(per_chain) + 1) * options.draws // (2 * per_chain)


def fit_at_probe(
    comm: Comm, spec: Specification, store: "Store | None", probe: Probe | None, threads: int
) -> ProbeFit | None:
    """Collective. The result is on rank 0, unless the model is a single forest.

    Without regions, each row is predicted without its own shard.
    """
    options, family = spec.options, family_of(spec)
    if options.shard_count == 1 and not spec.regional:
        return None
    consensus = options.algorithm.combination == "consensus"
    draws = spread_draws(spec, CONSENSUS_DRAWS * options.chains if consensus else HELDOUT_DRAWS)

    def moments(f: Floats, _rows: RowData) -> Floats:
        f = family.expected(f)
        by_chain = f.reshape(len(f), options.chains, len(draws))
        # What the mean of these few draws adds to the error of the mean of all draws. Evenly spaced
        # draws follow a chain's slow drift, so only the steps between neighbours count.
        steps = np.diff(by_chain, axis=2)
        within = (steps**2).sum(axis=(1, 2)) / (2 * options.chains * max(len(draws) - 1, 1))
        sampling_error = within * (1 / f.shape[1] - 1 / options.pooled_draws)
        return np.column_stack([f.mean(axis=1), sampling_error, f.var(axis=1) + sampling_error])

    predictor = Predictor(comm, store, threads, draws=draws)
    if probe is None:
        predictor.evaluate(None, moments)
        return None
    if spec.regional:
        return ProbeFit(*predictor.evaluate(probe.bins[:, :ASSESSED_ROWS], moments).T)
    own_shards = {OWN_SHARD: deal_of(spec).shard_of(probe.rows).astype(float)}
    return ProbeFit(*predictor.evaluate(probe.bins, moments, own_shards).T)


def shard_errors(fitted: ProbeFit, target: Floats) -> tuple[float, float]:
    """The RMSE, and the noise variance that it implies."""
    measured = float(np.mean((target - fitted.mean) ** 2))
    error = max(measured - float(fitted.sampling_error.mean()), measured / 2)
    return error**0.5, max(error - float(fitted.variance.mean()), SMALLEST_NOISE_SHARE * error)
