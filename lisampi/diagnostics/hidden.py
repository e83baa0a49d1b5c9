"""Out-of-sample error of a model with regions, from the rows that chains hid during burn-in."""

from typing import NamedTuple

import numpy as np

from lisampi.families import family_of
from lisampi.sampling.hidden_rows import Folds
from lisampi.sampling.journal import Journal
from lisampi.sampling.stage import joint_tiers
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats


class HiddenErrors(NamedTuple):
    """Of the probe's first rows."""

    squares: Floats  # of the error of the chains that hid the row
    pooling: float  # the share of them that pooling all the chains would leave

    @property
    def mean_square(self) -> float:
        return self.pooling * float(self.squares.mean())


def hidden_errors(
    spec: Specification, journal: Journal, folds: Folds, target: Floats
) -> HiddenErrors | None:
    """None if burn-in was too short to hide rows."""
    if not folds.rows:
        return None
    family, chains, scale = family_of(spec), spec.options.chains, spec.scale
    by_fold: list[list[Floats]] = [[] for _ in range(folds.count)]
    for chain in range(chains):
        sums = journal.final_state(joint_tiers(spec)[0], 0, chain)["hidden_sums"]
        trees = sums / len(folds.watched) - family.offset(scale)
        by_fold[folds.of_chain(chain)].append(family.expected(scale.center + scale.unit * trees))

    squares, removable = [], 0.0
    for fold, predictions in enumerate(map(np.array, by_fold)):
        squares.append((target[folds.places(fold)] - predictions.mean(axis=0)) ** 2)
        if len(predictions) > 1:
            # A mean of c chains carries 1/c of the variance between them.
            between = predictions.var(axis=0, ddof=1).sum()
            removable += between * (1 / len(predictions) - 1 / chains)
    pooled = np.concatenate(squares)
    return HiddenErrors(pooled, max(1 - removable / max(pooled.sum(), 1e-300), 0.5))
