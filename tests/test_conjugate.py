"""The conjugate models against the paper's closed forms, on real ranks."""

import pickle

import numpy as np
import pytest
from helpers import python
from scipy import stats

from lisampi import LisampiError, conjugate

K, DRAWS = 5, 20_000
ROWS, ONES = 1000, 300
LEVEL = 1e-4

PROGRAM = """
import pickle, sys
from mpi4py import MPI
from lisampi import LisampiError, conjugate

comm, results = MPI.COMM_WORLD, {}
for name, (model, data, options) in pickle.load(open(sys.argv[1], "rb")).items():
    if comm.rank:
        data, options = [None] * len(data), {}
    try:
        results[name] = getattr(conjugate, model)(*data, **options, comm=comm)
        assert (results[name] is None) == (comm.rank > 0)
    except LisampiError as error:
        results[name] = comm.allgather(str(error))
if comm.rank == 0:
    pickle.dump(results, open(sys.argv[2], "wb"))
"""

# Sorted rows are dealt evenly, so each shard gets a K-th of the ones.
COINS = np.arange(ROWS) < ONES
_rng = np.random.default_rng(0)
X = np.column_stack([np.ones(5003), _rng.normal(size=(5003, 2)) @ [[1, 0.8], [0, 0.6]] + 2])
Y = X @ [1, -2, 0.5] + 3 * _rng.normal(size=len(X))
RARE = np.column_stack([X, np.arange(len(X)) < K - 1])  # all 0 in one shard


def options_of(method, **more):
    return {"method": method, "shards": 1 if method == "full" else K, "draws": DRAWS, **more}


CALLS = {
    **{
        ("bernoulli", method): ("bernoulli", [COINS], options_of(method, a=40, b=10))
        for method in ("full", "lisa", "cmc")
    },
    **{
        ("regression", method): ("regression", [X, Y], options_of(method))
        for method in ("full", "lisa", "cmc", "modlisa")
    },
    "collinear": ("regression", [RARE, Y], options_of("modlisa")),
    "not binary": ("bernoulli", [Y], {}),
}


@pytest.fixture(scope="module")
def on_ranks(tmp_path_factory):
    calls, results = (tmp_path_factory.mktemp("conjugate") / name for name in ("in", "out"))
    calls.write_bytes(pickle.dumps(CALLS))
    python("-c", PROGRAM, calls, results, ranks=3)
    return pickle.loads(results.read_bytes())


def follows(draws, distribution):
    return stats.kstest(draws, distribution.cdf).pvalue > LEVEL


@pytest.mark.mpi
def test_balanced_bernoulli_shards_give_lisa_the_full_posterior(on_ranks):
    posterior = stats.beta(ONES + 40, ROWS - ONES + 10)
    lisa = on_ranks["bernoulli", "lisa"]
    for draws in (on_ranks["bernoulli", "full"].theta, lisa.theta, *lisa.shard_theta):
        assert follows(draws, posterior)
    assert not follows(lisa.shard_theta.mean(axis=0), posterior)


@pytest.mark.mpi
def test_bernoulli_cmc_has_wider_shards_and_nearly_the_full_posterior(on_ranks):
    cmc, full = on_ranks["bernoulli", "cmc"], on_ranks["bernoulli", "full"]
    shard = stats.beta((ONES + 40 - 1) / K + 1, (ROWS - ONES + 10 - 1) / K + 1)
    assert follows(cmc.shard_theta.ravel(), shard)
    assert not follows(cmc.shard_theta.ravel(), stats.beta(ONES / K + 40, (ROWS - ONES) / K + 10))
    assert cmc.theta.var() == pytest.approx(full.theta.var(), rel=0.05)
    assert cmc.theta.mean() == pytest.approx(shard.mean(), abs=4 * stats.sem(cmc.theta))


def full_posterior():
    """The estimate of β, its posterior covariance, and the posterior of σ²."""
    estimate, (ssr,), *_ = np.linalg.lstsq(X, Y, rcond=None)
    noise = stats.invgamma((len(X) - X.shape[1]) / 2, scale=ssr / 2)
    return estimate, noise.mean() * np.linalg.inv(X.T @ X), noise


@pytest.mark.mpi
@pytest.mark.parametrize(("method", "share"), [("full", 1), ("modlisa", 1), ("lisa", 1 / K)])
def test_regression_variance_is_right_but_for_lisa(on_ranks, method, share):
    estimate, covariance, _ = full_posterior()
    beta = on_ranks["regression", method].beta
    whitened = np.linalg.solve(np.linalg.cholesky(share * covariance), (beta - estimate).T)
    assert np.abs(whitened.mean(axis=1)).max() < 4 / np.sqrt(DRAWS)
    assert np.abs(np.cov(whitened) - np.eye(3)).max() < 0.05
    # A plain average of the shards lacks the matrix weights, and misses the estimate.
    if method == "lisa":
        plain = on_ranks["regression", method].shard_beta.mean(axis=0)
        assert np.abs(stats.ttest_1samp(plain, estimate).statistic).max() > 4


@pytest.mark.mpi
def test_regression_cmc_is_close_to_the_full_posterior(on_ranks):
    estimate, covariance, noise = full_posterior()
    cmc = on_ranks["regression", "cmc"]
    assert cmc.beta.var(axis=0) == pytest.approx(np.diag(covariance), rel=0.05)
    assert np.all(np.abs(cmc.beta.mean(axis=0) - estimate) < 0.3 * np.sqrt(np.diag(covariance)))
    assert cmc.sigma2.var() == pytest.approx(noise.var(), rel=0.1)


@pytest.mark.parametrize("method", ["full", "lisa", "modlisa", "cmc"])
def test_each_shards_noise_variance(method):
    """Each row comes K times in a row, so every shard holds the same 12 rows."""
    n, p, copies = 12, 3, options_of(method)["shards"]
    ssr = np.linalg.lstsq(X[:n], Y[:n], rcond=None)[1][0]
    repeated = (np.repeat(array[:n], copies, axis=0) for array in (X, Y))
    drawn = conjugate.regression(*repeated, **options_of(method)).shard_sigma2.ravel()
    shape, rate = (copies * n - p) / 2, copies * ssr / 2
    if method == "cmc":
        shape, rate = (n - p) / 2 + 1 / K - 1, ssr / 2
    assert follows(drawn, stats.invgamma(shape, scale=rate))
    assert not follows(drawn, stats.invgamma(shape + 0.5, scale=rate))


@pytest.mark.mpi
def test_draws_do_not_depend_on_the_ranks(on_ranks):
    for name, (model, data, options) in CALLS.items():
        if isinstance(name, tuple):
            alone = getattr(conjugate, model)(*data, **options)
            np.testing.assert_equal(vars(alone), vars(on_ranks[name]))


@pytest.mark.mpi
def test_a_fault_on_any_rank_is_raised_on_all(on_ranks):
    assert ["column 3 of X" in message for message in on_ranks["collinear"]] == [True] * 3
    assert ["only 0 and 1" in message for message in on_ranks["not binary"]] == [True] * 3


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        ("bernoulli", [COINS], {"method": "modlisa"}, "use lisa, cmc or full"),
        ("bernoulli", [COINS], {"a": 0}, "above 0"),
        ("bernoulli", [COINS[:3]], {"shards": 4}, "use fewer shards"),
        ("bernoulli", [[]], {}, "some rows"),
        ("bernoulli", [["yes", "no"]], {}, "real numbers"),
        ("regression", [X, None], {}, "real numbers"),
        ("regression", [X, Y], {"method": "full", "shards": 2}, "one shard"),
        ("regression", [Y, Y], {}, r"\(rows, features\)"),
        ("regression", [X, Y[1:]], {}, "but y has"),
        ("regression", [X, np.r_[np.nan, Y[1:]]], {}, "missing"),
        ("regression", [X[:20], Y[:20]], {"shards": 4}, "needs 6"),
        ("regression", [X, X[:, 1]], {}, "exactly"),
    ],
)
def test_bad_input(model, data, options, message):
    with pytest.raises(LisampiError, match=message):
        getattr(conjugate, model)(*data, **options)
