"""The real sampler on small problems, its trees in the reference's form, and the verdict."""

from dataclasses import dataclass, replace

import numpy as np
from reference_trees import Column, Problem, count_leaves, has_twin_children
from scipy import stats

from lisampi._ext import sampler as compiled
from lisampi._ext.vector import padded_zeros
from lisampi.families import family_named
from lisampi.families.binary import PROBIT_UNITS
from lisampi.families.continuous import RANGE_UNITS
from lisampi.sampling.task import first_state
from lisampi.spec.forests import SET_MARK
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import ForestPrior, NoiseDraw, forest_prior, noise_draw, noise_prior_rate
from lisampi.spec.schema import Schema, Target
from lisampi.spec.specification import Scale, Specification

# Each check gives a p-value. A right sampler stays above PASSES, and a wrong one falls below FAILS.
PASSES, FAILS = 1e-4, 1e-8
BATCHES = 100  # each far longer than the chain's memory, so their means are nearly independent
RAREST_EVENT = 2000  # expected draws; the batch means of rarer events are too skewed for a t test

TARGET_SD = 0.3
PRIOR = {"alpha": 0.8, "beta": 0.7}  # deep trees are common, unlike with the defaults

PROBLEMS = {
    # 3 cuts against 1, a feature with none, and nodes with no rule left from depth 2 on.
    "unequal cuts": Problem(
        (Column(4), Column(1), Column(2)),
        tuple((a, 1, b) for a in (1, 2, 3, 4) for b in (1, 2)),
        (-0.4, -0.1, -0.3, 0.2, 0.1, 0.0, 0.5, 0.2),
    ),
    # Small enough that trees often use up every rule, and siblings often share one.
    "no rule left": Problem(
        (Column(2), Column(3)),
        ((1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (2, 3), (2, 3)),
        (-0.5, 0.3, 0.0, 0.4, -0.3, 0.1, 0.2),
    ),
    "missing values": Problem(
        (Column(3, has_missing=True), Column(1, has_missing=True)),
        ((0, 1), (1, 0), (1, 1), (2, 1), (3, 0), (0, 0)),
        (0.4, -0.3, -0.1, 0.1, 0.3, -0.2),
    ),
    "levels": Problem(
        (Column(3, has_missing=True, categorical=True), Column(2)),
        ((0, 1), (1, 1), (1, 2), (2, 1), (2, 2), (3, 2)),
        (0.3, -0.4, 0.0, 0.2, 0.5, -0.2),
    ),
    "levels past 64 and 128": Problem(
        (Column(130, categorical=True),), ((63,), (64,), (128,), (128,)), (-0.4, 0.0, 0.3, 0.4)
    ),
    "levels up to 255": Problem(
        (Column(255, has_missing=True, categorical=True),), ((0,), (191,), (255,)), (0.4, -0.4, 0.0)
    ),
    # Many rules leave a leaf empty.
    "mixed": Problem(
        (Column(4), Column(2, has_missing=True), Column(3, categorical=True)),
        ((1, 0, 1), (2, 1, 2), (2, 2, 1), (4, 2, 3), (4, 1, 1)),
        (-0.4, 0.1, -0.1, 0.5, 0.2),
    ),
}


@dataclass(frozen=True)
class Density:
    """What a sampler is told. Without `noise` the outcome is binary."""

    prior: ForestPrior
    noise: NoiseDraw | None
    offset: int = 0

    def with_prior(self, **changes):
        return replace(self, prior=replace(self.prior, **changes))

    def with_noise(self, **changes):
        return replace(self, noise=replace(self.noise, **changes))

    def with_noise_pinned(self, variance):
        return self.with_noise(shape=1e12, rate=1e12 * variance * RANGE_UNITS**2, ssr_weight=0.0)

    def likelihood(self, target, module):
        if self.noise is None:
            return module.Probit(target, 0, unit=PROBIT_UNITS)
        return module.Normal(target, 0, **vars(self.noise))


def density_of(rows, shards=1, outcome="continuous", method="modlisa", **choices):
    """For one of `shards` shards of `rows` rows. A continuous target has a range of 1."""
    options, family = FitOptions(method=method, shards=shards, **choices), family_named(outcome)
    scale = Scale(0.0, 1 / RANGE_UNITS, 0.0, TARGET_SD)
    spec = Specification(
        options, Schema((), Target("y", False, None)), outcome, scale, rows * shards, ()
    )
    return Density(
        forest_prior(spec, rows, options.trees, family.half_range),
        noise_draw(spec, rows, noise_prior_rate(spec)) if family.has_noise else None,
    )


def bins_of(rows):
    bins = padded_zeros(len(rows[0]), len(rows), np.uint8)
    bins[:, : len(rows)] = np.transpose(rows)
    return bins


def features_of(problem):
    return np.array(problem.columns, np.uint8)


def in_fixed_point(y):
    return np.rint(np.multiply(y, RANGE_UNITS)).astype(np.int32)


def stumps(forests, trees, seed=0):
    return first_state(np.random.SeedSequence(seed), forests, trees, 0)


def started(problem, density, module=compiled):
    """`module` may be a mutant of the compiled sampler."""
    likelihood = density.likelihood(in_fixed_point(problem.y), module)
    bins, features = bins_of(problem.rows), features_of(problem)
    sampler = module.Sampler(bins, features, density.prior, likelihood, offset=density.offset)
    sampler.start(stumps(1, density.prior.trees))
    return sampler


def distinct_trees(forests, problem):
    """The trees that occur, and the index among them of each packed tree."""
    starts = forests.offsets(1)
    splits, sets = starts[:, 2], starts[:, 3]
    keys = _hashes(forests.splits.view("<u2"), splits) * np.uint64(3)
    keys += _hashes(forests.sets[:, None], sets)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    listed = [problem.listed_bins(feature) for feature in range(len(problem.columns))]
    trees = [
        _unpacked(
            forests.splits[splits[i] : splits[i + 1]].tolist(),
            forests.sets[sets[i] : sets[i + 1]].tobytes(),
            listed,
        )
        for i in firsts
    ]
    return trees, which


def _hashes(items, starts):
    """64 bits for each stretch of lines starts[i]..starts[i + 1]."""
    sizes = np.diff(starts)
    place = np.arange(len(items)) - np.repeat(starts[:-1], sizes)
    rng = np.random.default_rng(items.shape[1])
    factors = rng.integers(2**64, size=(items.shape[1], sizes.max() + 1), dtype=np.uint64)
    sums = np.zeros(len(items) + 1, np.uint64)
    for column, by_place in zip(items.T, factors, strict=True):
        sums[1:] += by_place[place] * (column + np.uint64(1))
    return np.diff(np.cumsum(sums)[starts])


def _unpacked(splits, sets, listed):
    """Packed splits are in pre-order, and name the first leaf of each side."""
    waiting = []
    for feature, _, left, right, low, high in splits:
        rule = (low == 0, high)
        if low == SET_MARK:
            bits, sets = int.from_bytes(sets[:high], "little"), sets[high:]
            levels = frozenset(level for level in listed[feature] if bits >> level & 1)
            rule = (levels, bits.bit_count() == 1)
        waiting.append((feature, rule, left, right))

    def subtree(first_leaf):
        if not waiting or waiting[0][2] != first_leaf:
            return None
        feature, rule, left, right = waiting.pop(0)
        return feature, rule, subtree(left), subtree(right)

    return subtree(0)


class ExcludedTree(AssertionError):
    """The chain visited a tree that the model excludes."""


def tree_frequency_errors(forests, problem, exact):
    """(batches, events): frequency less exact probability, of single trees and of kinds of tree."""
    trees, which = distinct_trees(forests, problem)
    if not set(trees) <= set(exact):
        raise ExcludedTree
    batch = np.arange(len(which)) * BATCHES // len(which)
    errors = []
    for kind_of in (lambda tree: tree, count_leaves, lambda t: t and t[:2], has_twin_children):
        numbers = {}
        kinds = [numbers.setdefault(kind_of(tree), len(numbers)) for tree in exact]
        chances = np.bincount(kinds, list(exact.values()))
        # The rare kinds together are event 0.
        common = chances * len(which) >= RAREST_EVENT
        event = np.cumsum(common) * common
        chances = np.bincount(event, chances)
        seen = event[[numbers[kind_of(tree)] for tree in trees]][which]
        counts = np.bincount(batch * len(chances) + seen, minlength=BATCHES * len(chances))
        frequencies = counts.reshape(BATCHES, -1) / np.bincount(batch)[:, None]
        testable = np.minimum(chances, 1 - chances) * len(which) >= RAREST_EVENT
        errors.append((frequencies - chances)[:, testable])
    return np.hstack(errors)


def batch_means(values):
    return np.array([batch.mean(axis=0) for batch in np.array_split(values, BATCHES)])


def normal_errors(z):
    """Of the first two moments of values that should be standard normal."""
    return np.column_stack([batch_means(z), batch_means(z**2 - 1)])


def p_value(errors):
    """That every column of (batches, checks) has mean 0: the worst t test, with Bonferroni."""
    with np.errstate(divide="ignore"):  # an event that never happens is infinitely far off
        t = errors.mean(axis=0) / stats.sem(errors, axis=0)
    return min(2 * stats.t.sf(np.abs(t).max(), len(errors) - 1) * len(t), 1.0)
