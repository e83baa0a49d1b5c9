"""The columns that go with the target and are no features: weight, offset, event and treatment."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.propensity import PROBIT_CUTS, PROPENSITY, TREATED_BIN, TREATMENT, UNTREATED_BIN
from lisampi.spec.schema import LABELLED_ROLES, MISSING_BIN, Companion, Feature, Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import logarithm
from lisampi.tables.cells.levels import is_code
from lisampi.tables.cells.numbers import is_missing
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.survey.classes import LabelReader, find_labels
from lisampi.tables.survey.moments import Moments
from lisampi.tables.survey.numeric_readers import NO_LOGARITHM, Faults, Mask, extremes
from lisampi.tables.table import Batch, Numbers, Table, unused_name

_PLAIN_PAIRS = (  # for which the rule of a binary target is surely right
    *(("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y")),
    *(("control", "treated"), ("control", "treatment"), ("alive", "dead"), ("censored", "event")),
)
_MEANINGS = {"event": "that the event was seen", "treatment": "treated"}
_NO_EXPOSURE = -50.0  # stands for the logarithm of 0, so that the expected count is all but 0


def two_labels(table: Table, role: str, column: str) -> tuple[str, str]:
    """The labels coded 0 and 1, by the rule of a binary target. A third is met when it is read."""
    found = find_labels(table, column, read_all=False)
    labels = [label for label in found.labels if not is_missing(label) or label.lower() == "none"]
    if len(labels) == 1:  # as when no time is censored; the moments tell if that will not do
        pair = next((pair for pair in _PLAIN_PAIRS if labels[0].lower() in pair), labels)
        labels = [labels[0] if each == labels[0].lower() else each for each in pair]
    if len(labels) != 2:
        latest = f", and {quoted(found.latest)} is first at {found.where_latest()}"
        raise LisampiError(
            f"the {role} {quoted(column)} must have two values, but has "
            f"{listed(labels, 5) or 'none'}{latest * (len(labels) > 2)}; recode it as 0 and 1"
        )
    return labels[0], labels[1]


def treatment_features(
    companions: Mapping[str, Companion], taken: Collection[str]
) -> tuple[Feature, ...]:
    """The treatment and its propensity, whose bins the fit fills in; or none."""
    if (treatment := companions.get("treatment")) is None:
        return ()
    name, bins = unused_name("propensity", taken), len(PROBIT_CUTS) + 1
    return (
        Feature(treatment.column, True, 2, False, levels=treatment.labels or ()),
        Feature(name, False, bins, False, cuts=PROBIT_CUTS, derived=True),
    )


def bin_treatment(numbers: dict[str, Numbers], bins: NDArray[np.uint8]) -> None:
    """Move any treatment from a block's numbers into its bins."""
    if (treated := numbers.pop("treatment", None)) is not None:
        bins[TREATMENT] = np.where(treated == 1, TREATED_BIN, UNTREATED_BIN)
        bins[PROPENSITY] = MISSING_BIN


def check_companions(companions: Mapping[str, Companion], moments: Mapping[str, Moments]) -> None:
    for role in companions.keys() & LABELLED_ROLES:
        companion, value = companions[role], moments[role].maximum
        if value == moments[role].minimum and (role == "treatment" or value == 0):
            assert companion.labels is not None
            raise LisampiError(
                f"the {role} {quoted(companion.column)} is {quoted(companion.labels[int(value)])} "
                "in every row that is used, so there is nothing to learn; check the column"
            )


def coding_warnings(companions: Mapping[str, Companion]) -> Iterator[str]:
    for role, companion in companions.items():
        labels = companion.labels or _PLAIN_PAIRS[0]
        if tuple(map(str.lower, labels)) not in _PLAIN_PAIRS:
            rule = "the larger" if all(map(is_code, labels)) else "the later in the alphabet"
            yield (
                f"in {quoted(companion.column)}, {quoted(labels[1])}, {rule}, was taken to mean "
                f"{_MEANINGS[role]}; if that is wrong, recode the column as 0 and 1"
            )


class CompanionReader:
    """Each companion names the table's own column. Bad cells are noted among `faults`."""

    def __init__(
        self,
        companions: Mapping[str, Companion],
        target: Target,
        values: ValueReader,
        faults: Faults,
    ) -> None:
        self._companions, self._values, self._faults = companions, values, faults
        self._counts = target.whole
        self._labels = {
            role: LabelReader(each.column, each.labels, role)
            for role, each in companions.items()
            if each.labels
        }

    def read(
        self, batch: Batch, y: Numbers | None, in_every_row: Collection[str] = ()
    ) -> dict[str, Numbers]:
        """By role. A bad cell is NaN, and a fault if its row counts or the role is in every row."""
        counting = np.zeros(batch.rows, bool) if y is None else ~np.isnan(y)
        numbers = {}
        for role, companion in self._companions.items():
            reader = self._labels.get(role)
            cells = reader.read(batch) if reader else self._values.read(batch, companion.column)
            needed = counting | (role in in_every_row)
            for fault, rows in self._faults_of(role, cells, y).items():
                what = f"the {role} {quoted(companion.column)} is {fault}"
                self._faults.note(what, "correct those cells", rows & needed, batch.locate)
                cells = np.where(rows, np.nan, cells)
            if role == "weight":
                counting &= cells > 0
            numbers[role] = self._logarithm(cells) if companion.log else np.array(cells)
        return numbers

    def idle_rows(self, numbers: Mapping[str, Numbers]) -> Mask | bool:
        """Those that carry no evidence: of no weight or no exposure, or with a bad cell."""
        idle: Mask | bool = False
        for role, cells in numbers.items():
            idle = idle | np.isnan(cells)
            if role == "weight":
                idle = idle | (cells == 0)
            elif self._companions[role].log and self._counts:
                idle = idle | (cells == _NO_EXPOSURE)
        return idle

    def _faults_of(self, role: str, cells: Numbers, y: Numbers | None) -> dict[str, Mask]:
        faults = {"missing": np.isnan(cells)} | extremes(cells, limits.MAX_COMPANION)
        log = self._companions[role].log
        if role == "weight" or (log and self._counts):
            faults["negative"] = cells < 0
        if log and not self._counts:
            faults[NO_LOGARITHM] = cells <= 0
        elif log and y is not None:
            faults["zero, though the count is not,"] = (cells == 0) & (y > 0)
        return faults

    def _logarithm(self, cells: Numbers) -> Numbers:
        return np.where(cells == 0, _NO_EXPOSURE, logarithm(cells))
