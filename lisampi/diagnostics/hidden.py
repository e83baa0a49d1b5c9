"""Out-of-sample error of a model with regions, from the rows that chains hid during burn-in."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.heldout import spread_draws
from lisampi.diagnostics.probe import Probe
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.sampling.hidden_rows import Folds
from lisampi.sampling.journal import Journal
from lisampi.sampling.stage import joint_tiers
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

HIDDEN_DRAWS, MOST_VALUES = 32, 1 << 22


class Hidden(NamedTuple):
    """f at the probe's first rows."""

    by_fold: list[Floats]  # the mean of each chain that hid them: (rows, outputs, those chains)
    draws: Floats  # about those means, with the posterior's spread: (rows, outputs × draws)

    @classmethod
    def of(cls, store: "Store", journal: Journal, folds: Folds, probe: Probe) -> "Hidden | None":
        """None without regions, or if burn-in was too short to hide rows."""
        if not (store.spec.regional and folds.rows):
            return None
        by_fold = _means_by_fold(store.spec, journal, folds, probe)
        return cls(by_fold, _draws_about(store, by_fold, probe))


class HiddenErrors(NamedTuple):
    """Of the probe's first rows."""

    squares: Floats  # of the error of the chains that hid the row
    pooling: float  # the share of them that pooling all the chains would leave
    weights: Floats | None = None

    @property
    def mean_square(self) -> float:
        return self.pooling * float(np.average(self.squares, weights=self.weights))


def _means_by_fold(
    spec: Specification, journal: Journal, folds: Folds, probe: Probe
) -> list[Floats]:
    family, chains = family_of(spec), spec.options.chains

    def mean_f(fold: int, output: int, chain: int) -> Floats:
        sums = journal.final_state(joint_tiers(spec)[0], 0, output * chains + chain)["hidden_sums"]
        return family.f_of(sums / len(folds.watched), probe.numbers_at(folds.places(fold)), output)

    def of_fold(fold: int) -> Floats:
        own = [chain for chain in range(chains) if folds.of_chain(chain) == fold]
        fits = [[mean_f(fold, output, chain) for chain in own] for output in range(spec.outputs)]
        return np.moveaxis(np.array(fits), -1, 0)

    return [of_fold(fold) for fold in range(folds.count)]


def hidden_errors(spec: Specification, hidden: Hidden, probe: Probe) -> HiddenErrors | None:
    """None if the outcome has no squared error."""
    family, squares, removable, start = family_of(spec), [], 0.0, 0
    for f in hidden.by_fold:
        rows, chains = slice(start, start := start + len(f)), f.shape[-1]
        predictions = family.expected(f.reshape(len(f), -1).copy())
        if (own := family.squared_errors(predictions.mean(axis=-1), probe.target[rows])) is None:
            return None
        squares.append(own)
        if chains > 1:
            # A mean of c chains carries 1/c of the variance between them.
            between = predictions.var(axis=-1, ddof=1).sum() * family.square_share
            removable += between * (1 / chains - 1 / spec.options.chains)
    pooled, weights = np.concatenate(squares), probe.numbers_at(slice(start)).get("weight")
    return HiddenErrors(pooled, max(1 - removable / max(pooled.sum(), 1e-300), 0.5), weights)


def _draws_about(store: "Store", fits: list[Floats], probe: Probe) -> Floats:
    spec = store.spec
    draws = spread_draws(spec, HIDDEN_DRAWS)
    width = max(len(family_of(spec).labels), 1) * spec.options.chains * len(draws)
    means = np.concatenate([f.mean(axis=-1, keepdims=True) for f in fits])[: MOST_VALUES // width]
    f = Predictor(Comm(), store, 1, draws=draws).evaluate(probe.bins[:, : len(means)])
    f = f.reshape(*means.shape[:2], -1)
    return (f - f.mean(axis=-1, keepdims=True) + means).reshape(len(f), -1)
