"""Every tree of a small problem, with its exact probability. Plain Python, and nothing of lisampi.

A tree is None (a leaf) or (feature, rule, left, right). A rule is

    numeric      (missing goes left, highest bin that goes left)
    categorical  (the levels that go left, whether only one does)

Levels that no row has are too many to list and all alike, so they are only counted: a rule
stands for all the rules that differ from it in those levels alone.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb, exp, pi, sqrt
from typing import NamedTuple

MISSING = 0


class Column(NamedTuple):
    bins: int
    has_missing: bool = False
    categorical: bool = False


@dataclass(frozen=True)
class Problem:
    columns: tuple
    rows: tuple  # the bins of each row
    y: tuple  # on the scale where the target's range is 1
    regional: bool = False  # rules are open only between the bins that the rows have

    def listed_bins(self, feature):
        column, present = self.columns[feature], frozenset(row[feature] for row in self.rows)
        if column.categorical:
            return present
        if self.regional:
            values = present - {MISSING}
            return present.union(range(min(values, default=0), max(values, default=0)))
        return frozenset(range(not column.has_missing, column.bins + 1))

    def open_at_root(self, feature):
        column, listed = self.columns[feature], self.listed_bins(feature)
        return Reach(listed, 0 if self.regional else column.bins + column.has_missing - len(listed))


class Reach(NamedTuple):
    """What is open of one feature at a node."""

    listed: frozenset
    unlisted: int = 0

    @property
    def size(self):
        return len(self.listed) + self.unlisted


def numeric_rules(reach):
    """(rule, probability, left reach, right reach) of each open rule."""
    values = sorted(reach.listed - {MISSING})
    lefts = {(False, cut): {value for value in values if value <= cut} for cut in values[:-1]}
    if MISSING in reach.listed:
        lefts |= {(True, cut): left | {MISSING} for (_, cut), left in lefts.items()}
        lefts[True, 0] = {MISSING}
    for rule, left in lefts.items():
        yield rule, 1 / len(lefts), Reach(frozenset(left)), Reach(reach.listed - left)


def categorical_rules(reach):
    """As `numeric_rules`, but for those that are sure to leave a side without rows."""
    for count in range(1, len(reach.listed)):
        for levels in map(frozenset, combinations(reach.listed, count)):
            for unlisted in range(reach.unlisted + 1):
                single = count + unlisted == 1
                each = 1 / 2 / (2**reach.size - 2) + (1 / 2 / reach.size if single else 0)
                yield (
                    (levels, single),
                    each * comb(reach.unlisted, unlisted),
                    Reach(levels, unlisted),
                    Reach(reach.listed - levels, reach.unlisted - unlisted),
                )


def leaf_likelihood(values, noise_variance, leaf_variance):
    """With the leaf's value integrated out: each y in turn, predicted from those before it."""
    likelihood, mean, variance = 1.0, 0.0, leaf_variance
    for y in values:
        spread = variance + noise_variance
        likelihood *= exp(-((y - mean) ** 2) / spread / 2) / sqrt(2 * pi * spread)
        mean += (y - mean) * variance / spread
        variance *= noise_variance / spread
    return likelihood


def tree_probabilities(problem, alpha, beta, power=1.0, likelihood=lambda values: 1.0):
    """Of all trees with no empty leaf. `power` tempers the chances to split and to stop."""

    @cache
    def subtrees(rows, reaches, depth):
        splits = alpha * (1 + depth) ** -beta
        open_features = [index for index, reach in enumerate(reaches) if reach.size > 1]
        stops = (1 - splits) ** power if open_features else 1.0
        weights = defaultdict(float)
        weights[None] = stops * likelihood([problem.y[row] for row in rows])
        for feature in open_features:
            rules = categorical_rules if problem.columns[feature].categorical else numeric_rules
            for rule, chance, *sides in rules(reaches[feature]):
                parts = [
                    tuple(row for row in rows if problem.rows[row][feature] in side.listed)
                    for side in sides
                ]
                if not all(parts):
                    continue
                lefts, rights = (
                    subtrees(part, (*reaches[:feature], side, *reaches[feature + 1 :]), depth + 1)
                    for part, side in zip(parts, sides, strict=True)
                )
                here = splits**power * chance / len(open_features)
                for left, left_weight in lefts.items():
                    for right, right_weight in rights.items():
                        weights[feature, rule, left, right] += here * left_weight * right_weight
        return weights

    reaches = tuple(map(problem.open_at_root, range(len(problem.columns))))
    return normalised(subtrees(tuple(range(len(problem.rows))), reaches, 0))


def normalised(weights):
    total = sum(weights.values())
    return {tree: weight / total for tree, weight in weights.items()}


def capped(probabilities, most_leaves):
    return normalised({t: p for t, p in probabilities.items() if count_leaves(t) <= most_leaves})


def leaf_rows(tree, problem):
    """The rows of each leaf, from left to right."""

    def below(node, rows):
        if node is None:
            return [rows]
        feature, (first, second), *sides = node

        def goes_left(bin):
            if problem.columns[feature].categorical:
                return bin in first
            return first if bin == MISSING else bin <= second

        left = [row for row in rows if goes_left(problem.rows[row][feature])]
        return below(sides[0], left) + below(sides[1], [row for row in rows if row not in left])

    return below(tree, list(range(len(problem.rows))))


def count_leaves(tree):
    return 1 if tree is None else count_leaves(tree[2]) + count_leaves(tree[3])


def has_twin_children(tree):
    """Whether the root's children have the same rule, so that SWAP moves both."""
    return bool(tree and tree[2] and tree[3] and tree[2][:2] == tree[3][:2])
