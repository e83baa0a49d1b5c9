"""The extension without the rest of the package, and a naive tree walk as its oracle."""

import numpy as np

from lisampi._ext.sampler import Normal, Probit, Sampler, Student, WeightedNormal
from lisampi._ext.vector import padded_zeros
from lisampi.spec.forests import SET_MARK, Forests
from lisampi.spec.priors import ForestPrior, NoiseDraw

# bins, has_missing, categorical
FEATURES = np.array([[255, 0, 0], [40, 1, 0], [2, 0, 0], [5, 1, 1], [255, 1, 1], [1, 0, 0]], "u1")
UNIT = 2**20
FAMILIES = {
    "normal": lambda target, noise: Normal(target, 0, **vars(noise)),
    "probit": lambda target, _: Probit(target, 0, unit=UNIT),
    "weighted": lambda target, noise: WeightedNormal(
        target, 0, noise=noise, weight=(np.arange(len(target)) + 1) % 4 * 0.7
    ),
    "student": lambda target, noise: Student(target, 0, noise=noise),  # new weights every sweep
}


def random_rows(rows, seed=0):
    rng = np.random.default_rng(seed)
    bins = padded_zeros(len(FEATURES), rows, np.uint8)
    for line, (count, has_missing, _) in zip(bins, FEATURES.tolist(), strict=True):
        line[:rows] = rng.integers(1 - has_missing, count + 1, rows)
    x = bins[:, :rows].astype(float)
    y = np.sin(x[0] / 20) * (1 + x[3] % 2) + (x[1] == 0) + (x[4] % 7 < 3) * x[2]
    return bins, np.rint((y + 0.3 * rng.normal(size=rows)) * UNIT).astype(np.int32)


def started_sampler(
    bins, target, trees=6, bushy=False, leaf_variance=None, family="normal", saved=None, **noise
):
    """`bushy` rewards splitting so much that trees pass through every size up to the limit."""
    chance = 0.95 / (1 + np.arange(256.0)) ** 2
    prior = ForestPrior(
        trees=trees,
        moves=(0.6, 0.15, 0.15, 0.1) if bushy else (0.25, 0.25, 0.4, 0.1),
        splits=np.full(256, 1e4) if bushy else chance,
        stops=np.ones(256) if bushy else 1 - chance,
        leaf_variance=leaf_variance or 4.0 * UNIT**2 / trees,
    )
    usual = {"shape": (3 + len(target)) / 2, "rate": 0.3 * UNIT**2, "ssr_weight": 0.5}
    likelihood = FAMILIES[family](target, NoiseDraw(**usual | noise, tree_share=1.0))
    offset = 999 if family == "probit" else 0
    sampler = Sampler(bins, FEATURES, prior, likelihood, offset=offset)
    sampler.start(saved or Forests.stumps(trees, 0)._asdict() | {"streams": np.uint64([12345])})
    return sampler


def walk(forests, trees, bins):
    """(forests, rows): each forest's sum, by descending each tree recursively in Python."""
    leaves, values, splits, sets = forests
    splits, values, sets = iter(splits.tolist()), iter(values.tolist()), iter(sets.tolist())
    sums = np.zeros((len(leaves), bins.shape[1]), np.int64)

    def descend(out, rows, leaf_count):
        if leaf_count == 1:
            out[rows] = next(values)
            return
        feature_low, feature_high, left, right, low, high = next(splits)
        x = bins[feature_low + 256 * feature_high, rows]
        if low == SET_MARK:
            level_bytes = [next(sets) for _ in range(high)]
            levels = [b for b in range(8 * high) if level_bytes[b // 8] >> b % 8 & 1]
            goes_left = np.isin(x, levels)
        else:
            goes_left = (low <= x) & (x <= high)
        descend(out, rows[goes_left], right - left)
        descend(out, rows[~goes_left], leaf_count - (right - left))

    for out, count in zip(sums, leaves.tolist(), strict=True):
        descend(out, np.arange(bins.shape[1]), count)
    return sums.reshape(-1, trees, bins.shape[1]).sum(axis=1)
