"""How well predictions match a table's target, added up batch by batch."""

from collections import defaultdict

import numpy as np

from lisampi.families import Family
from lisampi.families.family import Columns, Numbers, Scores
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError, UsageError

SCORE_LABELS = {
    "rmse": "RMSE",
    "prediction_coverage": "Coverage of the prediction intervals",
    "interval_score": "Interval score",
    "deviance": "Poisson deviance",
    "log_score": "Log score",
    "truth_rmse": "RMSE against the truth",
    "credible_coverage": "Coverage of the truth by the credible intervals",
    "log_loss": "Log loss",
    "accuracy": "Accuracy",
    "auc": "AUC",
    "concordance": "Concordance",
}


class Score:
    def __init__(self, family: Family, level: float) -> None:
        self._family, self._level, self._rows = family, level, 0
        self._sums: dict[str, float] = defaultdict(float)
        self._weights: dict[str, float] = defaultdict(float)
        self._ranked: dict[str, list[Floats]] = defaultdict(list)

    def add(
        self,
        predicted: Columns,
        target: Floats,
        truth: Floats | None,
        numbers: Numbers | None = None,
    ) -> None:
        """Rows whose target (or truth) is missing do not count, and the others by their weight."""
        family, numbers = self._family, numbers or {}
        weight = numbers.get("weight", np.ones(len(target)))
        known = ~np.isnan(target) & (weight > 0)
        scored, y = {name: column[known] for name, column in predicted.items()}, target[known]
        self._rows += len(y)
        for name, values in family.row_scores(scored, y, self._level).items():
            self._add(name, values, weight[known])
        if family.ranks_rows:
            kept = {name: numbers[name][known] for name in ("weight", "event") if name in numbers}
            for name, values in {"mean": scored["mean"], "target": y, **kept}.items():
                self._ranked[name].append(values)
        if truth is not None:
            if family.labels:
                raise UsageError("--truth is one column, and each class has its own; leave it out")
            known &= ~np.isnan(truth)
            inside = (predicted["lower"] <= truth) & (truth <= predicted["upper"])
            self._add("truth_rmse", (predicted["mean"] - truth)[known] ** 2, weight[known])
            self._add("credible_coverage", inside[known], weight[known])

    def _add(self, name: str, values: np.ndarray, weight: Floats) -> None:
        self._sums[name] += float((values * weight).sum())
        self._weights[name] += float(weight.sum())

    def result(self) -> Scores:
        if not self._rows:
            raise LisampiError("no row of the table has a target to score against; use `predict`")
        scores: Scores = {"rows": self._rows, "rmse": None}
        for name, total in self._sums.items():
            power = 0.5 if name.endswith("rmse") else 1
            scores[name] = (total / self._weights[name]) ** power if self._weights[name] else None
        scores.setdefault("prediction_coverage", None)
        if ranked := {name: np.concatenate(parts) for name, parts in self._ranked.items()}:
            scores |= self._family.ranking_scores(ranked["mean"], ranked["target"], ranked)
        return scores
