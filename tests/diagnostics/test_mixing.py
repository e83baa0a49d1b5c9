"""R-hat and effective sample size, against ArviZ."""

import arviz
import numpy as np
import pytest

from lisampi.diagnostics.mixing import bulk_ess, rhat


def varied_traces(chains, draws):
    """Antithetic to sticky, and with shifts, unequal spreads, heavy tails and ties."""
    rng = np.random.default_rng([chains, draws])
    memory = np.array([-0.8, 0, 0.5, 0.9, 0.999])[:, None]
    plain = rng.normal(size=(len(memory), chains, draws))
    for draw in range(1, draws):
        plain[:, :, draw] += memory * plain[:, :, draw - 1]
    chain = np.arange(chains)[:, None]
    return np.concatenate([plain, plain + chain, plain * 3**chain, plain**5, np.rint(3 * plain)])


@pytest.mark.parametrize(
    ("chains", "draws"), [(4, 250), (2, 101), (3, 12), (8, 7), (4, 4), (1, 60)]
)
def test_both_equal_arviz(chains, draws):
    traces = varied_traces(chains, draws)
    expected = [arviz.ess(trace, method="bulk") for trace in traces]
    np.testing.assert_allclose(bulk_ess(traces), expected, rtol=1e-9)
    if chains > 1:
        expected = [arviz.rhat(trace, method="rank") for trace in traces]
        np.testing.assert_allclose(rhat(traces), expected, rtol=1e-9)


def test_the_comparison_would_notice_the_plain_split_rhat():
    traces = varied_traces(4, 250)
    plain = [arviz.rhat(trace, method="split") for trace in traces]
    assert np.abs(rhat(traces) - plain).max() > 0.1


@pytest.mark.filterwarnings("error")
def test_what_is_undefined_is_nan():
    assert np.isnan(rhat(varied_traces(1, 60))).all()
    stuck = np.arange(4.0)[None, :, None].repeat(20, axis=2)
    for traces in (varied_traces(4, 3), varied_traces(4, 1), np.ones((2, 4, 20)), stuck):
        assert np.isnan(rhat(traces)).all() and np.isnan(bulk_ess(traces)).all()
