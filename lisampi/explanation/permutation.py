"""Permutation importance: what shuffling one feature among the rows does to the predictions."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lisampi.explanation.row_sample import MOST_ROWS, Budget, RowSample
from lisampi.prediction.intervals import on_outcome_scale
from lisampi.prediction.scoring import SMALLEST_PROBABILITY
from lisampi.support.arrays import Floats
from lisampi.tables import Block

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (8, 64), (256, MOST_ROWS)  # fewest and most
MEASURES = {
    "rmse": "rise in RMSE",
    "log_loss": "rise in log loss",
    "prediction": "root mean square change in the predictions",
}


def permutation_importance(
    store: "Store", sample: RowSample, features: Sequence[int], threads: int
) -> dict[str, Any]:
    spec = store.spec
    measure = "prediction"
    if (labelled := sample.with_target()).rows:
        sample, measure = labelled, "log_loss" if spec.binary else "rmse"
    budget = Budget.within_budget(spec, len(features) + 1, DRAWS, ROWS)
    sample = sample.take(slice(budget.rows))

    def tables() -> Iterator[Block]:
        yield Block(sample.bins)
        for feature in features:
            bins = sample.bins.copy()
            np.random.default_rng([spec.options.seed, feature]).shuffle(bins[feature])
            yield Block(bins)

    means: list[Floats] = []
    budget.predictor(store, threads).stream(
        tables(),
        lambda f: on_outcome_scale(f, spec.binary).mean(axis=1, keepdims=True),
        lambda _, results: means.append(results),
    )
    predictions = np.concatenate(means).reshape(-1, sample.rows)
    wanted = predictions[0] if measure == "prediction" else sample.target
    baseline, *losses = _loss(measure, predictions, wanted).tolist()
    names = [spec.schema.features[feature].name for feature in features]
    ranked = sorted(zip(names, losses, strict=True), key=lambda item: -item[1])
    return {
        "measure": measure,
        "baseline": baseline,
        "rows": sample.rows,
        "draws": budget.pooled_draws,
        "importance": {name: loss - baseline for name, loss in ranked},
    }


def _loss(measure: str, predictions: Floats, wanted: Floats) -> Floats:
    if measure == "log_loss":
        chance = np.where(wanted == 1, predictions, 1 - predictions)
        return -np.log(np.maximum(chance, SMALLEST_PROBABILITY)).mean(axis=1)
    return np.hypot.reduce(predictions - wanted, axis=1, initial=0) / len(wanted) ** 0.5
