"""Partial dependence: the mean prediction when every row is given the same value of a feature."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisampi.explanation.background import case_weights, representative_rows
from lisampi.explanation.row_sample import Budget, RowSample
from lisampi.families import family_of
from lisampi.prediction.reducers import expected_draws
from lisampi.spec.schema import MISSING_BIN, Feature
from lisampi.support.arrays import Floats
from lisampi.tables import Block

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (40, 400), (32, 512)  # fewest and most
GRID_POINTS = 20
TAIL = 0.01  # of the rows at each end lie beyond the grid
MOST_LEVELS = 60
BAND = (0.025, 0.975)


def partial_dependence(
    store: "Store", sample: RowSample, features: Sequence[int], threads: int
) -> dict[str, Any]:
    spec = store.spec
    known = spec.schema.features
    grids = {feature: _grid(known[feature], sample.bins[feature]) for feature in features}
    points = [(feature, bin) for feature, grid in grids.items() for bin in grid]
    budget = Budget.within_budget(spec, len(points), DRAWS, ROWS)
    predictor = budget.predictor(store, threads)
    family, weights = family_of(spec), case_weights(spec, sample.numbers)
    if sample.rows > budget.rows:
        sample = sample.take(representative_rows(predictor, sample.bins, weights, budget.rows))
        weights = None
    weights = np.ones(sample.rows) if weights is None else weights / weights.mean()

    def tables() -> Iterator[Block]:
        for point, (feature, bin) in enumerate(points):
            bins = sample.bins.copy()
            bins[feature] = bin
            own = {"point": np.full(sample.rows, point, float), "share": weights}
            yield Block(bins, numbers=sample.numbers | own)

    sums = np.zeros((len(points), max(len(family.labels), 1) * budget.pooled_draws))

    def add(batch: Block, draws: Floats) -> None:
        present, starts = np.unique(batch.numbers["point"].astype(int), return_index=True)
        sums[present] += np.add.reduceat(draws * batch.numbers["share"][:, None], starts)

    if points:
        predictor.stream(tables(), expected_draws(family), add, gathering_draws=True)
    curves, start = {}, 0
    for feature, grid in grids.items():
        draws = family.shaped(sums[start : start + len(grid)] / sample.rows)
        curves[known[feature].name] = _curve(known[feature], grid, draws, family.labels)
        start += len(grid)
    return {"rows": sample.rows, "draws": budget.pooled_draws, "features": curves}


def _grid(feature: Feature, bins: NDArray[np.uint8]) -> list[int]:
    if not (feature.levels or feature.values):
        return [MISSING_BIN]
    present = bins[bins != MISSING_BIN]
    if feature.categorical:
        counts = np.bincount(present, minlength=feature.bins + 1)[1:]
        grid = 1 + np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    else:
        first, last = 1, feature.bins
        if feature.bins > GRID_POINTS and len(present) >= 1 / TAIL:
            first, last = np.quantile(present, [TAIL, 1 - TAIL])
        # Bins are mostly quantiles, so evenly spaced ones follow the training data.
        grid = np.unique(np.rint(np.linspace(first, last, GRID_POINTS)).astype(int))
    return grid.tolist() + [MISSING_BIN] * feature.has_missing


def _curve(
    feature: Feature, grid: list[int], draws: Floats, labels: Sequence[str]
) -> dict[str, Any]:
    """From (points, [labels,] draws). The curve is that of the class that moves most."""
    curve = {
        "kind": "categorical" if feature.categorical else "date" if feature.date else "numeric",
        "values": [feature.bin_value(bin) for bin in grid],
    }
    if not labels:
        return curve | _band(draws)
    classes = {label: _band(draws[:, index]) for index, label in enumerate(labels)}
    moving = max(labels, key=lambda label: np.ptp(classes[label]["mean"]))
    return curve | classes[moving] | {"class": moving, "classes": classes}


def _band(draws: Floats) -> dict[str, Any]:
    lower, upper = np.quantile(draws, BAND, axis=1).tolist()
    return {"mean": draws.mean(axis=1).tolist(), "lower": lower, "upper": upper}
