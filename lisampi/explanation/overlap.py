"""Overlap: whether rows of each kind are seen both with the treatment and without."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.propensity import TREATED_BIN, TREATMENT, Propensity
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted

LIMITS = (0.05, 0.95)  # of a propensity that leaves enough rows to compare with
TOLERATED_SHARE = 0.01  # of the rows beyond them


class Overlap:
    def __init__(self) -> None:
        self._rows, self._outside = np.zeros(2, np.int64), np.zeros(2, np.int64)  # by treatment
        self._lowest, self._highest = 1.0, 0.0

    def add_rows(self, propensity: Propensity, bins: NDArray[np.uint8]) -> Floats:
        """Returns the rows' propensities."""
        chances, treated = propensity.chances(bins), bins[TREATMENT] == TREATED_BIN
        outside = (chances < LIMITS[0]) | (chances > LIMITS[1])
        self._rows += np.bincount(treated, minlength=2)
        self._outside += np.bincount(treated[outside], minlength=2)
        self._lowest = float(chances.min(initial=self._lowest))
        self._highest = float(chances.max(initial=self._highest))
        return chances

    def to_json(self) -> dict[str, Any]:
        return {
            "limits": list(LIMITS),
            "rows_outside": int(self._outside.sum()),
            "treated_outside": int(self._outside[1]),
            "untreated_outside": int(self._outside[0]),
            "min_propensity": self._lowest,
            "max_propensity": self._highest,
        }

    def warnings(self, share_seen: float = 1.0) -> list[str]:
        """If the rows were a sample, `share_seen` of the table, the count is scaled up."""
        outside, rows = int(self._outside.sum()), int(self._rows.sum())
        if outside <= TOLERATED_SHARE * rows:
            return []
        count = "about " * (share_seen < 1) + counted(round(outside / share_seen), "row")
        return [
            f"overlap is poor: in {count} ({outside / rows:.0%}) the chance of treatment is below "
            f"{LIMITS[0]:.0%} or above {LIMITS[1]:.0%}, so effects there rest on the model and not "
            "on comparable rows; leave such rows out of the table for `effects`"
        ]
