"""Every likelihood gives the same bits on any team, after a restart, and on any vector path."""

from dataclasses import replace

import numpy as np
import pytest
import reference_outcomes as outcomes
from reference_outcomes import UNIT
from small_chains import bins_of, density_of, stumps

from lisampi._ext.sampler import RandomStream, Sampler
from lisampi._ext.vector import supported_paths
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Share, even_slice
from lisampi.parallel.threads import Crew
from lisampi.sampling.hidden_rows import HiddenRows
from lisampi.sampling.regional_tier import RegionalTier
from lisampi.sampling.tiered_sampler import TieredSampler

ROWS, TREES, REGIONS = 700, 3, 4
SWEEPS, REVEALED_AT, SPARSE_FROM = 9, 5, 2
FEATURES = np.uint8([[30, 0, 0], [2, 0, 0], [6, 0, 1]])

rng = np.random.default_rng(0)
BINS = rng.integers(1, FEATURES[:, 0] + 1, (ROWS, 3))
F = np.sin(BINS[:, 0] / 5) + (BINS[:, 1] - 1.5) * (BINS[:, 2] % 2)
REGION = np.uint16(BINS[:, 0] // 8)
HIDDEN = rng.choice(ROWS, 70, replace=False)
ORDER = np.arange(ROWS)  # of the outcomes
WEIGHTS = np.exp(rng.standard_normal(ROWS))
WEIGHTS[::3], WEIGHTS[HIDDEN[0]] = 2, 300  # one member has the heaviest, which comes in late

CASES = {
    "normal": (outcomes.Normal(), WEIGHTS),
    "student": (outcomes.Student(copies=False), WEIGHTS),
    "censored": (outcomes.Censored(), None),
    "probit": (outcomes.Probit(), WEIGHTS),
    "ordered": (outcomes.Ordered((-3.2, -1, 0, 0.004, 3.4, 9)), WEIGHTS),  # with an empty class
    "counts": (outcomes.Counts(), None),
}


def member(name, team, saved, sweeps):
    """Runs its share of the rows on from a state, and returns the next."""
    (outcome, weight), part = CASES[name], even_slice(ROWS, team.size, team.rank)
    own = slice(part.start, part.stop)
    data = outcome.simulate(F, 1, np.random.default_rng(1), *outcome.typical)
    data = {name: values[ORDER][own] for name, values in data.items()}
    likelihood = outcome.build(data, weight if weight is None else weight[own], own.start, ROWS)
    prior = density_of(ROWS, trees=TREES, moves=(1, 1, 1, 1)).prior
    prior, bins = replace(prior, leaf_variance=UNIT**2 / TREES), bins_of(BINS[own])
    whole = Sampler(bins, FEATURES, prior, likelihood, team=team.adder())
    whole.learn_shares(SPARSE_FROM - sweeps.start)
    regional = RegionalTier(bins, REGION[own], REGIONS, FEATURES, prior, team)
    sampler = TieredSampler(whole, [regional], RandomStream(saved["own"]["stream"]), team)
    whole.start(saved["whole"])
    regional.start(saved["regional"], whole.residual)
    for tier, variance in zip(sampler.tiers, saved["own"].get("variances", ()), strict=False):
        tier.leaf_variance = variance
    hidden = HiddenRows(whole, HIDDEN, Share(0, own.start, own.stop), range(REVEALED_AT), None)
    for sweep in sweeps:
        whole.search_rules(sweep % 3 == 0)
        hidden.before_sweep(sweep, 0)
        sampler.sweep()
    kept = {"stream": sampler.stream.state, "variances": [t.leaf_variance for t in sampler.tiers]}
    return {"whole": whole.state(), "regional": regional.state(), "own": kept}


def final_state(name, *legs):
    """Each leg is a team's size, and the sweep at which it stops."""
    state = {"whole": stumps(1, TREES), "regional": stumps(REGIONS, TREES, 1), "own": {"stream": 2}}
    done = 0
    for size, stop in legs:
        crew, sweeps, done = Crew(size, Comm()), range(done, stop), stop
        teams = crew.members if size > 1 else [Comm()]
        state = crew.run(lambda n: member(name, teams[n], state, sweeps))[0]  # noqa: B023
    assert state["whole"]["leaves"].max() > 1 and "shares" in state["whole"]
    return {
        (part, key): np.array(values).tobytes()
        for part, arrays in state.items()
        for key, values in arrays.items()
    }


@pytest.mark.parametrize("name", CASES)
def test_teams_and_restarts(name):
    alone = final_state(name, (1, SWEEPS))
    assert final_state(name, (2, SWEEPS)) == alone
    assert final_state(name, (1, 1), (3, 4), (1, 7), (2, SWEEPS)) == alone


@pytest.mark.parametrize("name", CASES)
def test_vector_paths(name, monkeypatch):
    usual = final_state(name, (1, SWEEPS))
    for path in supported_paths():
        monkeypatch.setenv("LISAMPI_SIMD", path)
        assert final_state(name, (1, SWEEPS)) == usual


@pytest.mark.parametrize("name", CASES)
def test_hidden_rows_tell_nothing_until_they_are_revealed(name, monkeypatch):
    def states():
        return [final_state(name, (1, stop)) for stop in (REVEALED_AT, REVEALED_AT + 1)]

    true = states()
    shuffled = ORDER.copy()
    shuffled[HIDDEN] = HIDDEN[::-1]
    monkeypatch.setitem(globals(), "ORDER", shuffled)
    hidden, revealed = states()
    assert hidden == true[0] and revealed != true[1]
