"""With trees that cannot split, the posterior has so few dimensions that a grid gives it.

Unlike Geweke's test this suits weights that count copies, and data far from the prior's.
"""

from dataclasses import replace

import numpy as np
import pytest
import reference_outcomes as outcomes
from reference_outcomes import UNIT
from small_chains import FAILS, PASSES, bins_of, density_of, normal_errors, p_value, stumps

from lisampi._ext.sampler import Sampler

ROWS, TREES, LEVEL_SD = 120, 10, 1.0
WEIGHTS = {
    "whole": lambda rng, rows: rng.integers(0, 4, rows),
    "uneven": lambda rng, rows: np.exp(rng.standard_normal(rows)),
    "none": lambda rng, rows: None,
}
FAMILIES = {
    "normal": outcomes.Normal(),
    "student": outcomes.Student(),
    "censored": outcomes.Censored(),
    "probit": outcomes.Probit(),
    "ordered": outcomes.Ordered((0, 0.8, 2.4)),
    "counts": outcomes.Counts(),
}


class Case:
    def __init__(self, outcome, weights, level=0.3, rows=ROWS):
        rng = np.random.default_rng(0)
        self.outcome, self.weight = outcome, WEIGHTS[weights](rng, rows)
        self.offset = level + np.linspace(-0.5, 0.5, 3)[np.arange(rows) % 3]
        self.data = outcome.simulate(self.offset + 0.2, 1, rng, *outcome.typical)

    def draws(self, sweeps):
        """(draws, dimensions): the sum of the trees, and then the likelihood's parameters."""
        rows = len(self.offset)
        prior = density_of(rows, trees=TREES).prior
        sampler = Sampler(
            bins_of([(1,)] * rows),
            np.uint8([[1, 0, 0]]),
            replace(prior, leaf_variance=(LEVEL_SD * UNIT) ** 2 / TREES),
            self.outcome.build(self.data, self.weight),
            offset=outcomes.fixed(self.offset),
        )
        sampler.start(stumps(1, TREES))
        (_, values, *_), sigma2 = sampler.run(500 + sweeps, 500)
        level = values.reshape(-1, TREES).sum(axis=1) / UNIT
        return np.column_stack([level, self.outcome.held(sigma2, sampler.kept_parameters)])

    def moments(self, draws, power=1):
        """The exact means and sds. The draws only say where to lay the grid."""
        knots = np.linspace(-7, 7, 19 if draws.shape[1] > 2 else 71)
        axes = np.ix_(*(column.mean() + column.std() * knots for column in draws.T))
        table = np.column_stack([self.offset, *self.data.values()])
        distinct, which = np.unique(table, axis=0, return_inverse=True)
        weight = np.bincount(which.ravel(), self.weight) * power
        data = dict(zip(self.data, distinct.T[1:], strict=True))
        level, *held = (axis[..., None] for axis in axes)
        log_density = self.outcome.log_likelihood(data, distinct[:, 0] + level, *held) @ weight
        log_density += self.outcome.log_prior(*axes[1:]) - (axes[0] / LEVEL_SD) ** 2 / 2
        mass = np.exp(log_density - log_density.max())
        mass /= mass.sum()
        means = np.array([(mass * axis).sum() for axis in axes])
        return means, np.sqrt([(mass * axis**2).sum() for axis in axes] - means**2)

    def p_value(self, draws, power=1):
        means, sds = self.moments(draws, power)
        return p_value(normal_errors((draws - means) / sds))


def check(case, sweeps):
    draws = case.draws(sweeps)
    assert case.p_value(draws) > PASSES
    assert case.p_value(draws, power=1.5) < FAILS


@pytest.mark.parametrize("weights", [pytest.param("whole", marks=pytest.mark.slow), "uneven"])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_weight_is_a_power_of_the_likelihood(name, weights):
    check(Case(FAMILIES[name], weights), sweeps=20_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("level", "log_r", "rows"),
    [(-4.6, 0, 1200), (8, 1, 120), (8, 7, 120), (1, -2.5, 300)],
    ids=["99% zeros", "thousands", "thousands, nearly Poisson", "mostly zeros, some large"],
)
def test_counts_of_any_size(level, log_r, rows):
    check(Case(outcomes.Counts((log_r,)), "none", level, rows), sweeps=20_000)
