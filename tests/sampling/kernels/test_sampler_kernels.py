import numpy as np
import pytest
from kernel_helpers import FEATURES, random_rows, started_sampler, walk

from lisampi._ext.vector import chosen_path, supported_paths
from lisampi.support.errors import UsageError

AWKWARD_ROWS = [1, 2, 15, 17, 31, 33, 63, 64, 65, 127, 129, 1023, 4097]


def everything(sampler, sweeps):
    forests, sigma2 = sampler.run(sweeps, 0, 7)
    arrays = (*forests, sigma2, sampler.residual, *sampler.state().values())
    return [array.tobytes() for array in arrays]


def assert_residuals_are_exact(sampler, bins, target, trees):
    fitted = walk(sampler.packed(), trees, bins[:, : len(target)])[0]
    np.testing.assert_array_equal(sampler.residual, target - fitted)


@pytest.mark.parametrize("rows", AWKWARD_ROWS)
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"bushy": True, "trees": 2},
        {"family": "probit"},
        {"family": "weighted"},
        {"family": "student", "bushy": True, "trees": 1},
    ],
    ids=["plain", "bushy", "probit", "weighted", "bushy student"],
)
def test_every_path_matches_the_portable_one(rows, kind, monkeypatch):
    if len(supported_paths()) == 1:
        pytest.skip("this processor has only the portable path")
    results = {}
    for name in supported_paths():
        monkeypatch.setenv("LISAMPI_SIMD", name)
        assert chosen_path() == name
        results[name] = everything(started_sampler(*random_rows(rows), **kind), 150)
    assert all(result == results["portable"] for result in results.values())


def test_residuals_do_not_drift(path):
    bins, target = random_rows(777)
    sampler = started_sampler(bins, target, trees=10)
    sampler.run(5000, 5000)
    assert (sampler.state()["accepted"] > 20).all(), "every kind of move should have been accepted"
    assert_residuals_are_exact(sampler, bins, target, 10)


def test_trees_stop_at_255_leaves_and_say_so(path):
    bins, target = random_rows(5000)
    sampler = started_sampler(bins, target, trees=2, bushy=True)
    sampler.run(3000, 3000)
    assert sampler.packed()[0].max() == 255
    assert sampler.state()["capped"] > 0
    assert_residuals_are_exact(sampler, bins, target, 2)


@pytest.mark.parametrize("size", [2**24, 2**27, 2**29, 2**31 - 2**27])
def test_sums_do_not_overflow_with_huge_residuals(path, size):
    # A tight prior keeps the one leaf from absorbing the residuals, which all have one sign.
    rows, leaf_variance, sigma2 = 20_000, 1e4, 1e10
    bins, _ = random_rows(rows)
    target = np.where(bins[2, :rows] == 1, size, size // 2).astype(np.int32)
    pinned = {"shape": 1e20, "rate": 1e20 * sigma2, "ssr_weight": 0.0}
    sampler = started_sampler(bins, target, trees=1, leaf_variance=leaf_variance, **pinned)
    sampler.run(200, 200)
    fitted = walk(sampler.packed(), 1, bins[:, :rows])[0]
    values, leaf = np.unique(fitted, return_inverse=True)
    assert len(values) == len(sampler.packed()[1])
    expected = np.bincount(leaf, target) / (np.bincount(leaf) + sigma2 / leaf_variance)
    np.testing.assert_allclose(values, expected, atol=6 * leaf_variance**0.5)


def test_the_sum_of_squares_is_exact_with_huge_residuals(path):
    bins, _ = random_rows(5001)
    target = np.random.default_rng(1).integers(-(2**30), 2**30, 5001).astype(np.int32)
    sampler = started_sampler(bins, target, shape=1e24, rate=0.0, ssr_weight=1e24)
    _, sigma2 = sampler.run(1)
    assert sigma2[0] == pytest.approx(sum(int(y) ** 2 for y in target), rel=1e-10)


def test_leaving_the_fixed_point_range_is_an_error(path):
    sampler = started_sampler(*random_rows(100), leaf_variance=1e24, rate=1e26)
    with pytest.raises(OverflowError):
        sampler.run(50)


@pytest.mark.parametrize("kind", [{}, {"bushy": True}, {"family": "probit"}])
def test_a_restored_sampler_goes_on_as_the_original(path, kind):
    bins, target = random_rows(500)
    original = started_sampler(bins, target, **kind)
    original.run(100, 100)
    restored = started_sampler(bins, target, saved=original.state(), **kind)
    assert everything(restored, 60) == everything(original, 60)


def test_a_constant_feature_is_never_split():
    (_, _, splits, _), _ = started_sampler(*random_rows(300)).run(500)
    assert set(splits[:, 0]) == set(range(len(FEATURES) - 1))


def test_an_unknown_path_is_refused(monkeypatch):
    monkeypatch.setenv("LISAMPI_SIMD", "neon9")
    with pytest.raises(UsageError, match=r"LISAMPI_SIMD=neon9.*portable"):
        chosen_path()
