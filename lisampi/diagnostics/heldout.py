"""Out-of-sample error with no test set: each probe row is predicted without its own shard."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.probe import ASSESSED_ROWS, Probe
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import OFFSET, OWN_SHARD, Predictor
from lisampi.prediction.reducers import RowData, flat
from lisampi.sampling.shards import deal_of
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

HELDOUT_DRAWS = 16  # over all chains; their Monte Carlo error is estimated and taken out
CONSENSUS_DRAWS = 32  # a chain: consensus weights are variances, which need more
SMALLEST_NOISE_SHARE = 0.05  # of the held-out mean squared error


class ProbeFit(NamedTuple):
    """At the probe's first rows (and by label), on the outcome's scale, from a few draws."""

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
    options = spec.options
    if options.shard_count == 1 and not spec.regional:
        return None
    consensus = options.algorithm.combination == "consensus"
    draws = spread_draws(spec, CONSENSUS_DRAWS * options.chains if consensus else HELDOUT_DRAWS)
    predictor = Predictor(comm, store, threads, draws=draws)
    family = family_of(predictor.spec)

    def moments(f: Floats, _rows: RowData) -> Floats:
        f = family.expected(f)
        by_chain = f.reshape(*f.shape[:-1], options.chains, len(draws))
        # What the mean of these few draws adds to the error of the mean of all draws. Evenly spaced
        # draws follow a chain's slow drift, so only the steps between neighbours count.
        steps = np.diff(by_chain, axis=-1)
        within = (steps**2).sum(axis=(-2, -1)) / (2 * options.chains * max(len(draws) - 1, 1))
        sampling_error = within * (1 / f.shape[-1] - 1 / options.pooled_draws)
        variance = f.var(axis=-1) + sampling_error
        return flat(np.stack([f.mean(axis=-1), sampling_error, variance], axis=-1))

    if probe is None:
        predictor.evaluate(None, moments)
        return None
    rows = slice(ASSESSED_ROWS if spec.regional else None)
    given = {OFFSET: probe.numbers[OFFSET][rows]} if OFFSET in probe.numbers else {}
    if not spec.regional:
        given[OWN_SHARD] = deal_of(spec).shard_of(probe.rows).astype(float)
    results = family.shaped(predictor.evaluate(probe.bins[:, rows], moments, given))
    return ProbeFit(*np.moveaxis(results, -1, 0))
