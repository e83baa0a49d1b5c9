"""Which of the candidate columns become features, and what is to be said of them."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.binning import Sketch
from lisampi.spec.schema import MAX_BINS, Feature
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import joined, listed, quoted
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.levels import is_ordered
from lisampi.tables.cells.numbers import is_number
from lisampi.tables.names import is_code_name, is_date_name, is_identifier_name, is_index_name
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.cuts import numeric_feature
from lisampi.tables.survey.scan import Scan
from lisampi.tables.table import Table

_FEWEST_IDENTIFIERS = 10  # fewer values than this may all differ by chance
_SERIAL_DATES = (10_000, 60_000)  # 1927 to 2064, in days since 1900

# Each warning is given once, with all the columns that it concerns.
_INDEX = "left out as a row index: {}; name it in --features to use it"
_UNREADABLE = "left out, as neither numbers, dates nor text: {}"
_IDENTIFIER = (
    "left out as identifiers or free text: {}; "
    "name a column in --features or --categorical to use it"
)
_NUMBERED = (
    "used as quantities, though named like identifiers or codes: {}; "
    "name a column in --drop, --categorical or --numeric to settle it"
)
_PADDED = "taken as codes, for their leading zeros: {}; if they are quantities, give --numeric"
_LABELLED = (
    "taken as quantities, since only some values have labels: {}; declare any such code missing "
    "in the file, or name the column in --categorical or --numeric"
)
_CENTURY = (
    "taken as dates with the year last, between 1969 and 2068: {}; if that is wrong, "
    "write years in full, or name the column in --categorical"
)
_SERIAL = (
    "used as plain numbers, though they may be a spreadsheet's dates: {}; "
    "later tables must then have numbers too. Format them as dates, or give --numeric"
)
_INFINITE = "infinite values count as the largest or smallest finite one in: {}"
_EMPTY = "no values at all in: {}"
_SLIPS = "took {}; to keep such spellings apart, name the column in --categorical"
_POOLED = f"a feature has at most {MAX_BINS} levels, so the rarest were pooled into one in {{}}"
_UNORDERED = (
    f"the order of the levels is not used, as the files disagree on it or there are over "
    f"{MAX_BINS}, in: {{}}; give such a column as numbers"
)


class FeatureMaker:
    """It empties `sketches` as it goes, so that cuts can take the memory that samples had."""

    def __init__(
        self, table: Table, choices: Choices, scan: Scan, sketches: dict[str, Sketch]
    ) -> None:
        self._table, self._choices, self._roles = table, choices, choices.roles
        self._notes, self._levels, self._sketches = scan.notes, scan.levels.tallies, sketches
        self._guessed = set(choices.guessed)
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self.bins_of_codes: dict[str, NDArray[np.uint8]] = {}

    def features(self, without: Collection[str]) -> tuple[Feature, ...]:
        self._remarks[_INDEX] += [listed([name]) for name in self._roles.indexes]
        for name, holds in self._choices.unreadable.items():
            self._remark(_UNREADABLE, name, holds[:80])
        names = [name for name in self._choices.features if name not in without]
        found = (self._of_levels(n) if n in self._levels else self._of_values(n) for n in names)
        features = tuple(filter(None, found))
        for feature in features:
            if not (feature.values or feature.levels):
                self._remark(_EMPTY, feature.name)
        if not features:
            raise self._none_left()
        return features

    def warnings(self) -> list[str]:
        """Complete after `features`."""
        return [text.format(joined(found, 8)) for text, found in self._remarks.items() if found]

    def _remark(self, warning: str, name: str, detail: str = "") -> None:
        self._remarks[warning].append(listed([name]) + (f" ({detail})" if detail else ""))

    def _none_left(self) -> LisampiError:
        advice = "check --features, --drop and --separator"
        if names := self._remarks[_INDEX] + self._remarks[_IDENTIFIER]:
            advice = f"{joined(names)} looked like identifiers; name them in --features to use them"
        elif names := self._remarks[_UNREADABLE]:
            advice = f"convert {joined(names)} to numbers, dates or text"
        return LisampiError(
            f"{self._table.label} has no feature left to predict {quoted(self._roles.target)} "
            f"from; {advice}"
        )

    def _of_values(self, name: str) -> Feature | None:
        sketch, is_date = self._sketches.pop(name), self._choices.kinds[name] is Kind.DATE
        if name not in self._roles.insisted and not is_date:
            if not sketch.finite and name in self._table.parts[0].nameless:
                return None  # what a separator at the end of each line leaves
            share = _distinct_share(sketch) if _may_identify(name) else 0
            # In memory the caller chose the columns; a file holds whatever was exported.
            if share == 1 and is_identifier_name(name) and not self._table.in_memory:
                self._remark(_IDENTIFIER, name)
                return None
            if share:
                self._remark(_NUMBERED, name)
            earliest, latest = _SERIAL_DATES
            if is_date_name(name) and earliest < sketch.minimum <= sketch.maximum < latest:
                self._remark(_SERIAL, name)
        if sketch.infinite:
            self._remark(_INFINITE, name)
        if cell := self._notes.centuryless.get(name):
            self._remark(_CENTURY, name, quoted(cell))
        if name in self._guessed and (example := labelled_value(self._table, name, sketch)):
            self._remark(_LABELLED, name, example)
        return numeric_feature(name, sketch, is_date)

    def _of_levels(self, name: str) -> Feature | None:
        tally, declared = self._levels[name], name in self._roles.categorical
        ordered = is_ordered(self._table.parts[0].types[name])
        if not declared and (example := tally.padded_code):
            self._remark(_PADDED, name, quoted(example))
        optional = name not in self._roles.insisted and not ordered
        if tally.excess or (optional and _levels_identify(tally.counts())):
            self._remark(_IDENTIFIER, name)
            return None
        feature, self.bins_of_codes[name] = tally.feature(name, declared)
        if tally.slip:
            self._remarks[_SLIPS].append(f"{tally.slip} in {quoted(name)}")
        if tally.pooled:
            levels = tally.pooled + MAX_BINS - 1
            self._remarks[_POOLED].append(f"{quoted(name)} ({tally.pooled:,} of {levels:,})")
        if tally.lost_order:
            self._remark(_UNORDERED, name)
        return feature


def labelled_value(table: Table, name: str, sketch: Sketch) -> str | None:
    """An example of a code that has a label, among the values of a numeric column."""
    labels = {
        c: text for part in table.parts for c, text in part.value_labels.get(name, {}).items()
    }
    values = {sketch.minimum, sketch.maximum, *sketch.sample().tolist()} if labels else ()
    found = [code for code in labels if is_number(code) and float(code) in values]
    return f"{found[-1]} is {quoted(labels[found[-1]])}" if found else None


def _may_identify(name: str) -> bool:
    return is_identifier_name(name) or is_index_name(name) or is_code_name(name)


def _distinct_share(sketch: Sketch) -> float:
    """Of whole numbers with many values, the share that differ; for any others, 0."""
    sample = sketch.sample()
    distinct = len(np.unique(sample))
    whole = bool((sample == np.floor(sample)).all())
    return distinct / len(sample) if whole and distinct >= _FEWEST_IDENTIFIERS else 0


def _levels_identify(counts: dict[str, int]) -> bool:
    levels, rows = len(counts), sum(counts.values())
    return levels >= _FEWEST_IDENTIFIERS and levels > (0.5 if levels > MAX_BINS else 0.9) * rows
