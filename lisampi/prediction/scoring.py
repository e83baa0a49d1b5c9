"""How well predictions match a table's target, added up batch by batch."""

from collections import defaultdict

import numpy as np

from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

SMALLEST_PROBABILITY = 1e-15


class Score:
    def __init__(self, binary: bool) -> None:
        self._binary = binary
        self._sums: dict[str, float] = defaultdict(float)
        self._counts: dict[str, int] = defaultdict(int)
        self._ranked: list[tuple[Floats, Floats]] = []

    def add(self, predicted: dict[str, Floats], target: Floats, truth: Floats | None) -> None:
        """Rows whose target (or truth) is missing do not count."""
        known = ~np.isnan(target)
        mean, y = predicted["mean"][known], target[known]
        self._add("rmse", (mean - y) ** 2)
        if self._binary:
            chance = np.where(y == 1, mean, 1 - mean)
            self._add("log_loss", -np.log(np.maximum(chance, SMALLEST_PROBABILITY)))
            self._ranked.append((mean, y))
        else:
            inside = (predicted["pred_lower"] <= target) & (target <= predicted["pred_upper"])
            self._add("prediction_coverage", inside[known])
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
        if self._binary:
            scores["prediction_coverage"] = None
            scores["auc"] = area_under_curve(*map(np.concatenate, zip(*self._ranked, strict=True)))
        return scores


def area_under_curve(probability: Floats, label: Floats) -> float | None:
    """The chance that a row of class 1 outranks one of class 0; None with only one class."""
    ones, zeros = probability[label == 1], np.sort(probability[label == 0])
    if not len(ones) or not len(zeros):
        return None
    beaten = np.searchsorted(zeros, ones, "left") + np.searchsorted(zeros, ones, "right")
    return float(beaten.mean() / 2 / len(zeros))
