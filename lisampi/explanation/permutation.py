"""Permutation importance: what shuffling one feature among the rows does to the predictions."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lisampi.explanation.background import case_weights
from lisampi.explanation.row_sample import MOST_ROWS, Budget, RowSample
from lisampi.families import family_of
from lisampi.prediction.reducers import expected_mean
from lisampi.support.arrays import Floats
from lisampi.tables import Block

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (8, 64), (256, MOST_ROWS)  # fewest and most
MEASURES = {
    "rmse": "rise in RMSE",
    "log_loss": "rise in log loss",
    "deviance": "rise in deviance",
    "log_score": "rise in log score",
    "prediction": "root mean square change in the predictions",
}


def permutation_importance(
    store: "Store", sample: RowSample, features: Sequence[int], threads: int
) -> dict[str, Any]:
    spec = store.spec
    family, measure = family_of(spec), "prediction"
    if (labelled := sample.with_target()).rows:
        sample, measure = labelled, family.loss_name
    budget = Budget.within_budget(spec, len(features) + 1, DRAWS, ROWS)
    sample = sample.take(slice(budget.rows))

    def tables() -> Iterator[Block]:
        yield Block(sample.bins, numbers=sample.numbers)
        for feature in features:
            bins = sample.bins.copy()
            np.random.default_rng([spec.options.seed, feature]).shuffle(bins[feature])
            yield Block(bins, numbers=sample.numbers)

    means: list[Floats] = []
    budget.predictor(store, threads).stream(
        tables(),
        expected_mean(family),
        lambda _, results: means.append(results),
    )
    predictions = np.concatenate(means).reshape(len(features) + 1, sample.rows, -1)
    if measure == "prediction":
        changes = predictions - predictions[0]
        if (weights := case_weights(spec, sample.numbers)) is not None:
            changes *= np.sqrt(weights / weights.mean())[:, None]
        sizes = np.hypot.reduce(changes.reshape(len(changes), -1), axis=1, initial=0)
        baseline, *losses = (sizes / changes[0].size ** 0.5).tolist()
    else:
        predictions = predictions if family.labels else predictions[..., 0]
        baseline, *losses = family.loss(predictions, sample.target, sample.numbers).tolist()
    names = [spec.schema.features[feature].name for feature in features]
    ranked = sorted(zip(names, losses, strict=True), key=lambda item: -item[1])
    return {
        "measure": measure,
        "baseline": baseline,
        "rows": sample.rows,
        "draws": budget.pooled_draws,
        "importance": {name: loss - baseline for name, loss in ranked},
    }
