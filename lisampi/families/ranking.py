"""Scores of the order in which predictions put the rows. A pair counts by its weights' product."""

import numpy as np

from lisampi.support.arrays import Floats


def area_under_curve(
    probability: Floats, label: Floats, weight: Floats | None = None
) -> float | None:
    """The chance that a row of class 1 outranks one of class 0; None with only one class."""
    weight = np.ones(len(label)) if weight is None else weight
    values, rank = np.unique(probability, return_inverse=True)
    zeros, ones = (np.bincount(rank, weight * (label == code), len(values)) for code in (0, 1))
    if not (pairs := zeros.sum() * ones.sum()):
        return None
    return float((ones * (np.cumsum(zeros) - zeros / 2)).sum() / pairs)


def concordance(
    predicted: Floats, time: Floats, event: Floats, weight: Floats | None = None
) -> float | None:
    """Harrell's C: of the pairs in which one row is known to fail first, the share in which it
    has the shorter prediction. Ties count half. None if there is no such pair."""
    rows = len(time)
    stage = 2 * np.unique(time, return_inverse=True)[1] + (event == 0)  # events before censoring
    order = np.argsort(stage, kind="stable")
    weight = np.ones(rows) if weight is None else weight[order]
    rank = np.unique(predicted, return_inverse=True)[1][order]
    failed = np.flatnonzero(event[order] == 1)
    outlasting = np.searchsorted(stage[order], stage[order][failed], "right")

    def pairs(group: np.ndarray, wanted: np.ndarray) -> float:
        """Of each failed row with those that outlast it and lie in the group that it wants."""
        by_group = np.argsort(group, kind="stable")
        keys, sums = group[by_group] * rows + by_group, np.r_[0, np.cumsum(weight[by_group])]
        first, stop = np.searchsorted(keys, [wanted * rows + outlasting, (wanted + 1) * rows])
        return float((weight[failed] * (sums[stop] - sums[first])).sum())

    if not (total := pairs(0 * rank, 0 * failed)):
        return None
    right = pairs(rank, rank[failed]) / 2
    # A higher rank has a 1 at the first bit where the two differ.
    for bit in range(int(rank.max()).bit_length()):
        own = rank[failed] >> bit
        right += pairs(rank >> bit, np.where(own % 2, -1, own + 1))
    return right / total
