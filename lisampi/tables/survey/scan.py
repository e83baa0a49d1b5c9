"""What readers learn of consecutive stretches of a table. Each result can take in the next.

However a table is divided, the results are those of one reader going through it all.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.binning import Sketch
from lisampi.tables.cells.values import CellNotes
from lisampi.tables.survey.copies import CopyWatch
from lisampi.tables.survey.level_tallies import LevelTallies
from lisampi.tables.survey.moments import MomentTally
from lisampi.tables.survey.numeric_readers import Faults
from lisampi.tables.survey.parsing import RowCounts
from lisampi.tables.survey.totals import TotalsWatch


@dataclass
class Scan:
    """What can be learnt of a stretch without knowing what comes before it."""

    counts: RowCounts
    faults: Faults
    notes: CellNotes
    levels: LevelTallies
    totals: TotalsWatch
    copies: CopyWatch
    class_slips: dict[str, str]
    part_warnings: dict[int, list[str]] = field(default_factory=dict)
    finite: dict[str, int] = field(default_factory=dict)  # values of each numeric feature
    first_target: float | None = None
    lowest_target: float = np.inf
    highest_target: float = -np.inf

    def merge(self, later: "Scan") -> dict[str, NDArray[np.int32]]:
        """Returns, for each column of levels, this scan's code for each of the later one's."""
        self.counts.merge(later.counts)
        self.faults.merge(later.faults)
        self.notes.merge(later.notes)
        self.totals.merge(later.totals)
        self.copies.merge(later.copies)
        self.class_slips |= later.class_slips
        for name, count in later.finite.items():
            self.finite[name] = self.finite.get(name, 0) + count
        if self.first_target is None:
            self.first_target = later.first_target
        return self.levels.merge(later.levels)


@dataclass(frozen=True)
class Position:
    """Where a stretch lies in the table. The sampled values and the groups of sums depend on it."""

    rows_before: int = 0
    finite_before: dict[str, int] = field(default_factory=dict)
    rows_in_all: int = 0  # 0 if that is not yet known
    finite_in_all: dict[str, int] = field(default_factory=dict)
    first_target: float | None = None


@dataclass
class Measures:
    """What can be learnt of a stretch once its position is known."""

    features: dict[str, Sketch]
    target: Sketch
    moments: MomentTally

    def merge(self, later: "Measures") -> None:
        for name, sketch in self.features.items():
            sketch.merge(later.features[name])
        self.target.merge(later.target)
        self.moments.merge(later.moments)
