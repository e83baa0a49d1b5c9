"""How well predictions match a table's target, added up batch by batch."""

from collections import defaultdict

import numpy as np

from lisampi.families import Family
from lisampi.families.family import Columns
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

SCORE_LABELS = {
    "rmse": "RMSE",
    "prediction_coverage": "Coverage of the prediction intervals",
    "interval_score": "Interval score",
    "log_score": "Log score",
    "truth_rmse": "RMSE against the truth",
    "credible_coverage": "Coverage of the truth by the credible intervals",
    "log_loss": "Log loss",
    "auc": "AUC",
}


class Score:
    def __init__(self, family: Family, level: float) -> None:
        self._family, self._level = family, level
        self._sums: dict[str, float] = defaultdict(float)
        self._counts: dict[str, int] = defaultdict(int)
        self._ranked: list[tuple[Floats, Floats]] = []

    def add(self, predicted: Columns, target: Floats, truth: Floats | None) -> None:
        """Rows whose target (or truth) is missing do not count."""
        known = ~np.isnan(target)
        scored, y = {name: column[known] for name, column in predicted.items()}, target[known]
        self._add("rmse", (scored["mean"] - y) ** 2)
        for name, values in self._family.row_scores(scored, y, self._level).items():
            self._add(name, values)
        if self._family.ranks_rows:
            self._ranked.append((scored["mean"], y))
        if truth is not None:
            known &= ~np.isnan(truth)
            inside = (predicted["lower"] <= truth) & (truth <= predicted["upper"])
            self._add("truth_rmse", (predicted["mean"] - truth)[known] ** 2)
            self._add("credible_coverage", inside[known])

    def _add(self, name: str, values: np.ndarray) -> None:
        self._sums[name] += float(values.sum())
        self._counts[name] += len(values)

    def result(self) -> dict[str, float | None]:
        if not self._counts["rmse"]:
            raise LisampiError("no row of the table has a target to score against; use `predict`")
        scores: dict[str, float | None] = {"rows": self._counts["rmse"]}
        for name, total in self._sums.items():
            power = 0.5 if name.endswith("rmse") else 1
            scores[name] = (total / self._counts[name]) ** power if self._counts[name] else None
        scores.setdefault("prediction_coverage", None)
        if self._ranked:
            ranked = map(np.concatenate, zip(*self._ranked, strict=True))
            scores |= self._family.ranking_scores(*ranked)
        return scores
