"""Tuned LightGBM, the peer for accuracy."""

from typing import Any

import numpy as np

LEAVES = (15, 63, 255)
MOST_ROUNDS, PATIENCE = 3000, 50
SETTINGS = {
    "learning_rate": 0.05,
    "feature_fraction": 0.8,
    "bagging_fraction": 0.8,
    "bagging_freq": 1,
    "num_threads": 1,
    "seed": 0,
    "verbose": -1,
}


def tuned_lightgbm(
    X: Any, y: Any, objective: str = "regression", weight: Any = None, **settings: Any
) -> Any:
    """Each size of tree is stopped early on a fifth of the rows; the best is refitted on all."""
    import lightgbm

    y, settings = np.asarray(y), SETTINGS | {"objective": objective} | settings
    stopping = np.random.default_rng(0).permutation(len(y)) < len(y) // 5

    def rows(chosen: np.ndarray, **more: Any) -> Any:
        own_weight = None if weight is None else np.asarray(weight)[chosen]
        return lightgbm.Dataset(X[chosen], y[chosen], weight=own_weight, **more)

    trials = []
    for leaves in LEAVES:
        train = rows(~stopping)
        booster = lightgbm.train(
            settings | {"num_leaves": leaves},
            train,
            MOST_ROUNDS,
            valid_sets=[rows(stopping, reference=train)],
            callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
        )
        (loss,) = booster.best_score["valid_0"].values()
        trials.append((loss, leaves, booster.best_iteration))
    _, leaves, rounds = min(trials)
    everything = rows(np.ones(len(y), bool))
    return lightgbm.train(settings | {"num_leaves": leaves}, everything, round(1.1 * rounds))
