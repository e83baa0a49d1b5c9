"""Geweke's (2004) test: draw y given the parameters, then sweep, again and again.

If the sweep keeps the posterior, the parameters keep their prior, which is known exactly, and
y - f stays noise. The test pairs a chain, which knows the prior of f, with an outcome, which knows
the rest. Any outcome goes with any chain, so a new family needs only a class with

    unit, half_range          of f, in fixed-point units
    simulate(whole, f, rng)   draw new data into the sampler of the forest for all rows
    observe(whole)            the family's own parameters after a sweep, by name
    errors(seen, f, noise)    (batches, checks) arrays that are 0 on average; `seen` has what
                              `observe` gave, and `noise` is the response less f, by round and row
"""

from dataclasses import dataclass

import numpy as np
from reference_trees import Problem
from scipy import special
from small_chains import batch_means, normal_errors, p_value, tree_frequency_errors

from lisampi.families.binary import PROBIT_UNITS
from lisampi.families.continuous import RANGE_UNITS
from lisampi.spec.forests import Forests

BURN = 200


def joint_p_value(chain, outcome, rounds):
    whole, rng = chain.whole, np.random.default_rng(0)
    response, residual = whole.likelihood.response, whole.residual
    f, noise = np.empty((2, BURN + rounds, len(residual)), np.int64)
    draws, seen = [], []
    for index in range(BURN + rounds):
        draws.append(chain.advance())
        seen.append(outcome.observe(whole))
        f[index], noise[index] = response - residual, residual
        outcome.simulate(whole, f[index], rng)
    f, noise = f[BURN:], noise[BURN:]
    seen = {name: np.array([one[name] for one in seen[BURN:]]) for name in seen[0]}
    errors = [*chain.errors(draws[BURN:], f), *outcome.errors(seen, f, noise)]
    return p_value(np.column_stack(errors))


def set_response(whole, f, noise):
    """The sampler knows y only as its response and as that less f."""
    whole.residual[:] = noise
    whole.likelihood.response[:] = f + whole.residual


@dataclass
class NormalNoise:
    variance_prior: object  # a SciPy distribution, on the scale where the target's range is 1
    unit = RANGE_UNITS
    half_range = RANGE_UNITS / 2

    def simulate(self, whole, f, rng):
        set_response(whole, f, rng.standard_normal(len(f)) * whole.likelihood.sigma2**0.5)

    def observe(self, whole):
        return {"sigma2": whole.likelihood.sigma2}

    def errors(self, seen, f, noise):
        z = noise / np.sqrt(seen["sigma2"])[:, None]
        rank = self.variance_prior.cdf(seen["sigma2"] / self.unit**2)
        leaning = batch_means(z * np.tanh(f / self.unit))
        return [normal_errors(z), leaning, normal_errors(special.ndtri(rank))]


class ProbitLatents:
    unit = PROBIT_UNITS
    half_range = 3 * PROBIT_UNITS

    def simulate(self, whole, f, rng):
        """y is the sign of the latent."""
        set_response(whole, f, rng.standard_normal(len(f)) * self.unit)

    def observe(self, whole):
        return {}

    def errors(self, seen, f, noise):
        z, slope = noise / self.unit, np.tanh(f / self.unit)
        surprise = (f + noise > 0) - special.ndtr(f / self.unit)
        return [normal_errors(z), *map(batch_means, (z * slope, surprise, surprise * slope))]


@dataclass
class OneForest:
    """A chain of one forest with a fixed leaf scale. All but `whole` is the reference's."""

    whole: object
    problem: Problem
    tree_prior: dict
    leaf_sd: float
    offset: int
    sweeps: int = 10

    def advance(self):
        return self.whole.run(self.sweeps, self.sweeps - 1)[0]

    def errors(self, draws, f):
        forests, trees = Forests.join(draws), len(draws[0][0])
        return [
            tree_frequency_errors(forests, self.problem, self.tree_prior),
            normal_errors(forests.values / self.leaf_sd),
            normal_errors((f - self.offset) / (self.leaf_sd * np.sqrt(trees))),
        ]
