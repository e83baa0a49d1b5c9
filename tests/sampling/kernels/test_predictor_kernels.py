from functools import cache

import numpy as np
import pytest
from kernel_helpers import FEATURES, random_rows, started_sampler, walk

from lisampi._ext.predictor import add_forests, check_forests, draws_by_row
from lisampi._ext.vector import padded_zeros
from lisampi.spec.forests import Forests

TREES = 6


@cache
def forests_of_every_size():
    rows = random_rows(3000)
    small = started_sampler(*rows, trees=TREES).run(60, 0, 6)[0]
    growing = started_sampler(*rows, trees=TREES, bushy=True)
    large = [Forests(*growing.run(sweeps, sweeps - 1)[0]) for sweeps in (10, 15, 25, 50, 600)]
    return Forests.join([Forests.stumps(TREES, -77), Forests(*small), *large])


def test_the_test_forests_reach_every_branch_of_the_predictor():
    sizes = np.histogram(forests_of_every_size().leaves, [1, 2, 3, 7, 9, 17, 33, 65, 256])[0]
    assert sizes.all()


@pytest.mark.parametrize("rows", [1, 63, 64, 65, 256, 257, 1000, 4096, 4097, 4500])
def test_the_predictor_matches_a_naive_tree_walk(path, rows):
    forests = forests_of_every_size()
    bins = padded_zeros(len(FEATURES), rows, np.uint8)
    bins[:, :rows] = random_rows(rows, seed=1)[0][:, :rows]
    bins[:, 0:rows:5] = np.random.default_rng(2).integers(0, 256, bins[:, 0:rows:5].shape)
    expected = walk(forests, TREES, bins[:, :rows])

    count = len(expected)
    weights, lines = np.arange(1.0, count + 1), np.arange(count)[::-1].copy()
    out = np.ones((count, rows))
    add_forests(*forests, weights, lines, bins, out)
    np.testing.assert_array_equal(out[lines], 1 + weights[:, None] * expected)


@pytest.mark.parametrize("rows", [40, 200])
def test_a_long_forest_of_mixed_trees_matches_the_walk_at_few_rows(path, rows):
    """As one forest, they fill several lists of cuts, between stumps and large trees."""
    stumps = Forests.stumps(2, 5)
    small = Forests(*started_sampler(*random_rows(300), trees=20).run(80, 39, 10)[0])
    forest = Forests.join([small, stumps, forests_of_every_size(), small, stumps])
    bins, out = random_rows(rows, seed=1)[0], np.zeros((1, rows))
    add_forests(*forest, np.ones(1), np.zeros(1, np.int64), bins, out)
    np.testing.assert_array_equal(out, walk(forest, len(forest.leaves), bins[:, :rows]))


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (8, 0), (17, 130)])
def test_draws_by_row_transposes_and_scales(shape):
    sums = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(draws_by_row(sums, 0.25, 3.0), 3.0 + 0.25 * sums.T)


def three_leaves(**changes):
    arrays = {
        "leaves": [3],
        "values": [1, 2, 3],
        "splits": [[0, 0, 0, 1, 1, 9], [1, 0, 1, 2, 255, 1]],
        "sets": [6],
    } | changes
    types = {"leaves": "u1", "values": "i4", "splits": "u1", "sets": "u1"}
    return [np.array(arrays[name], dtype) for name, dtype in types.items()]


@pytest.mark.parametrize(
    "damage",
    [
        {"leaves": [0, 3]},
        {"leaves": [4]},
        {"values": [1, 2]},
        {"sets": []},
        {"sets": [6, 6]},
        {"splits": [[2, 0, 0, 1, 1, 9], [1, 0, 1, 2, 255, 1]]},  # no such feature
        {"splits": [[0, 1, 0, 1, 1, 9], [1, 0, 1, 2, 255, 1]]},
        {"splits": [[0, 0, 0, 1, 9, 1], [1, 0, 1, 2, 255, 1]]},  # an empty range
        {"splits": [[0, 0, 0, 1, 1, 9], [1, 0, 0, 2, 255, 1]]},  # leaf 2 is not below leaf 0's node
        {"splits": [[0, 0, 1, 2, 1, 9], [1, 0, 0, 1, 255, 1]]},  # the root is not first
        {"splits": [[0, 0, 0, 1, 1, 9], [1, 0, 1, 3, 255, 1]]},  # no such leaf
        {"splits": [[0, 0, 0, 1, 1, 9], [1, 0, 200, 201, 255, 1]]},
        {"splits": [[0, 0, 0, 1, 1, 9], [1, 0, 1, 2, 255, 33]], "sets": [0] * 33},
    ],
)
def test_the_checker_refuses_broken_trees(damage):
    check_forests(*three_leaves(), 2)
    with pytest.raises(ValueError, match="tree"):
        check_forests(*three_leaves(**damage), 2)
