"""The compiled loops behind intervals, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from lisampi._ext.intervals import group_moments, mixture_quantile, select_ranks

SHAPES = {
    "normal": lambda z: z,
    "ties": np.rint,
    "constant": np.zeros_like,
    "tiny probabilities": lambda z: ndtr(12 * z - 10),
    "every magnitude": lambda z: np.sign(z) * 10 ** np.clip(100 * z, -300, 300),
    "last bits": lambda z: 1 + np.rint(z) * 2.0**-52,
    "subnormal": lambda z: np.rint(3 * z) * 5e-324,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 24, 25, 1000, 70_000])
def test_selection_agrees_with_sorting(shape, count):
    rng = np.random.default_rng(count)
    draws, ranks = SHAPES[shape](rng.normal(size=(3, count))), rng.integers(count, size=20)
    expected = np.sort(draws, axis=1)
    select_ranks(draws, ranks)
    assert np.array_equal(np.sort(draws, axis=1), expected)
    for rank in ranks:
        assert np.array_equal(draws[:, rank], expected[:, rank])
        assert np.array_equal(draws[:, : rank + 1].max(axis=1), expected[:, rank])


def test_group_moments():
    draws, starts = np.random.default_rng(0).normal(5, size=(4, 50)), [0, 1, 20, 49]
    gaps = draws - draws.mean(axis=1, keepdims=True)
    sums, squares = group_moments(draws, draws.mean(axis=1), starts)
    np.testing.assert_allclose(sums, np.add.reduceat(gaps, starts, axis=1))
    np.testing.assert_allclose(squares, np.add.reduceat(gaps**2, starts, axis=1))


@pytest.mark.parametrize("share", [0.001, 0.025, 0.4])
def test_a_mixtures_quantile_has_its_share_below_it(share):
    rng, weights = np.random.default_rng(0), np.array([0.1, 0.2, 0.7])
    centres, sds = rng.normal(size=(200, 3)), rng.uniform(0.2, 2, (200, 3))
    found = mixture_quantile(centres, sds, weights, share, ndtri(share))
    np.testing.assert_allclose(ndtr((found[:, None] - centres) / sds) @ weights, share, rtol=1e-3)
