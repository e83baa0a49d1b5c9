"""The first of a treatment fit's two models: who is treated, as a probit forest.

It only has to give the outcome's forests a good feature (Hahn, Murray and Carvalho 2020), so rank 0
fits it briefly to its sample of the rows, at a cost that does not grow with the table.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Probit, Sampler
from lisampi._ext.vector import padded_zeros
from lisampi.explanation.overlap import Overlap
from lisampi.families.binary import PROBIT_UNITS, Binary
from lisampi.fitting.planning import Plan
from lisampi.parallel.comm import Comm
from lisampi.sampling.shards import ShardRows
from lisampi.sampling.task import Setting, first_state
from lisampi.spec.forests import Forests
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import forest_prior
from lisampi.spec.propensity import TREATED_BIN, TREATMENT, Propensity
from lisampi.spec.specification import Specification

TREES, CHAINS, DRAWS = 50, 4, 16
MOST_BURN, MOST_THIN = 400, 10


def add_propensity(
    comm: Comm, plan: Plan | None, shards: dict[int, ShardRows], threads: int
) -> None:
    """Collective. Fills in the propensity's bins on every rank, and in rank 0's plan."""
    with comm.together():
        if plan:
            probe, share_seen = plan.probe, len(plan.probe.rows) / plan.spec.rows
            plan.propensity = fit_propensity(plan.spec, probe.bins, threads)
            plan.propensity.fill(probe.bins, len(probe.rows))
            overlap = Overlap()
            overlap.add_rows(plan.propensity, probe.bins)
            plan.warnings += overlap.warnings(share_seen)
    propensity: Propensity = comm.broadcast(plan and plan.propensity)
    for rows in shards.values():
        propensity.fill(rows.bins, rows.share.rows)


def fit_propensity(spec: Specification, bins: NDArray[np.uint8], threads: int) -> Propensity:
    treated, rows = (bins[TREATMENT] == TREATED_BIN).astype(np.int32), bins.shape[1]
    center = round(NormalDist().inv_cdf((treated.sum() + 0.5) / (rows + 1)) * PROBIT_UNITS)
    features = Setting(spec, 0.0).features()[:TREATMENT]
    own_bins = padded_zeros(len(features), rows, np.uint8)
    own_bins[:, :rows] = bins[:TREATMENT]
    prior = forest_prior(replace(spec, options=FitOptions()), spec.rows, TREES, Binary.half_range)
    burn, thin = min(spec.options.burn, MOST_BURN), min(spec.options.burn // 10 + 1, MOST_THIN)

    def run_chain(chain: int) -> Forests:
        likelihood = Probit(treated, 0, unit=PROBIT_UNITS)
        sampler = Sampler(own_bins, features, prior, likelihood, offset=center)
        seeds = np.random.SeedSequence(spec.options.seed, spawn_key=(0, chain, 0, 3))
        sampler.start(first_state(seeds, 1, TREES, 0))
        return Forests(*sampler.run(burn + DRAWS * thin, burn + thin - 1, thin)[0])

    with ThreadPoolExecutor(threads) as pool:
        forests = Forests.join(list(pool.map(run_chain, range(CHAINS))))
    return Propensity(center / PROBIT_UNITS, 1 / PROBIT_UNITS, CHAINS * DRAWS, forests)
