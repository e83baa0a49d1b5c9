"""Geweke's test of each likelihood, with all four moves."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import reference_outcomes as outcomes
import test_tiers
from geweke import OneForest, joint_p_value
from reference_outcomes import UNIT
from reference_trees import tree_probabilities
from sampler_checks import MIXES
from scipy import special
from small_chains import (
    FAILS,
    PASSES,
    PRIOR,
    PROBLEMS,
    Density,
    batch_means,
    bins_of,
    density_of,
    features_of,
    normal_errors,
    stumps,
)

from lisampi._ext.sampler import Sampler, WeightedNormal
from lisampi.sampling import tiered_sampler
from lisampi.sampling.regional_tier import RegionalTier

PROBLEM, TREES, LEAF_SD = PROBLEMS["unequal cuts"], 4, 0.3 * UNIT
ONES = np.ones(len(PROBLEM.rows))
# From far below a step to the heaviest, and none of them a whole number of steps.
PRECISIONS = np.array([0.3, 1.7, 1e-5, 0.9, 21.3, 0.01, 4.4, 0.6])

CASES = {
    "precision weights": (outcomes.Normal(copies=False), PRECISIONS),
    "student": (outcomes.Student(), None),
    "student with precisions": (outcomes.Student(copies=False), PRECISIONS + 0.1),
    "censored": (outcomes.Censored(), None),
    "censored with precisions": (outcomes.Censored(copies=False), PRECISIONS + 0.1),
    "probit": (outcomes.Probit(), ONES),
    "ordered": (outcomes.Ordered((-0.8, 0, 0.5)), None),
    "ordered with rare classes": (outcomes.Ordered((-2.5, 0, 2.2)), None),
    "counts": (outcomes.Counts(), None),
}
QUICK = ("student", "ordered with rare classes", "censored")


@dataclass
class Simulation:
    """One of the reference outcomes, as the harness wants it. `stretch` makes the data wrong."""

    outcome: object
    weight: np.ndarray | None
    stretch: float = 1.0

    def likelihood(self, rows):
        self.data = self.draw(np.zeros(rows), np.random.default_rng(1), self.outcome.typical)
        return self.outcome.build(self.data, self.weight)

    def draw(self, f, rng, held):
        return self.outcome.simulate(f, 1 if self.weight is None else self.weight, rng, *held)

    def simulate(self, whole, f, rng):
        """The likelihood reads the very arrays that it was given."""
        drawn = self.draw(self.stretch * f / UNIT, rng, self.observe(whole)["held"])
        for name, values in drawn.items():
            self.data[name][:] = values
        if isinstance(whole.likelihood, WeightedNormal):
            whole.likelihood.set_weights(slice(None), self.weight)

    def observe(self, whole):
        likelihood = whole.likelihood
        held = self.outcome.held(np.float64(likelihood.sigma2), likelihood.parameters.copy())
        return {"held": held}

    def errors(self, seen, f, noise):
        level = f.mean(axis=1) - f.mean()
        for rank in special.ndtri(np.clip(self.outcome.ranks(*seen["held"].T), 1e-12, 1 - 1e-12)):
            yield normal_errors(rank)
            yield batch_means(rank * level)  # a priori they are independent


def p_value_of(name, rounds, stretch=1.0):
    simulation, offset = Simulation(*CASES[name], stretch), UNIT // 4
    prior = density_of(len(ONES), trees=TREES, moves=MIXES["all four"], **PRIOR).prior
    whole = Sampler(
        bins_of(PROBLEM.rows),
        features_of(PROBLEM),
        replace(prior, leaf_variance=LEAF_SD**2),
        simulation.likelihood(len(ONES)),
        offset=offset,
    )
    whole.start(stumps(1, TREES))
    chain = OneForest(whole, PROBLEM, tree_probabilities(PROBLEM, **PRIOR), LEAF_SD, offset, 5)
    return joint_p_value(chain, simulation, rounds)


def cases():
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in CASES]


@pytest.mark.parametrize("name", cases())
def test_the_joint_distribution_is_kept(name):
    assert p_value_of(name, rounds=10_000) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_data_from_a_slightly_different_model_are_noticed(name):
    assert p_value_of(name, rounds=4000, stretch=0.3) < FAILS


@pytest.mark.slow
def test_regional_tiers_follow_precisions_that_change(monkeypatch):
    def tiered_p_value(rounds):
        simulation = Simulation(outcomes.Student(copies=False), PRECISIONS[:6] + 0.1)
        monkeypatch.setattr(Density, "likelihood", lambda *_: simulation.likelihood(6))
        chain, _ = test_tiers.tiered_chain("binary")  # which has the same unit
        return joint_p_value(chain, simulation, rounds)

    monkeypatch.setattr(tiered_sampler, "LEAF_PRIOR_DEGREES", test_tiers.DEGREES)
    assert tiered_p_value(6000) > PASSES
    weigh = RegionalTier.weigh
    monkeypatch.setattr(RegionalTier, "weigh", lambda tier, steps: weigh(tier, steps // 2 + 1))
    assert tiered_p_value(3000) < FAILS
