"""The two passes over a training table: learn its schema, then turn its rows into bins."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.binning import Sketch, bin_numbers
from lisampi.spec.schema import MAX_BINS, MISSING_BIN, Feature, Schema
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, joined, listed, quoted
from lisampi.tables import limits
from lisampi.tables.cells.kinds import Kind, guess_kinds, kind_of_counts, numbers_with_unit
from lisampi.tables.cells.levels import LevelTally
from lisampi.tables.cells.values import RETYPE, ValueReader
from lisampi.tables.formats.read_ahead import read_ahead
from lisampi.tables.names import is_identifier_name
from lisampi.tables.options import Roles
from lisampi.tables.survey.cuts import numeric_feature
from lisampi.tables.survey.matching import assign_roles
from lisampi.tables.survey.replay import Replay
from lisampi.tables.survey.target import (
    LabelTarget,
    NumericTarget,
    TargetTally,
    check_kind,
    find_classes,
)
from lisampi.tables.table import Block, Table

Parsed = dict[str, NDArray]  # the rows of a batch that have a target: numbers, or codes of levels

_FEWEST_IDENTIFIERS = 10  # fewer values than this may all differ by chance


def survey_table(table: Table, roles: Roles) -> "Survey":
    """Read the table once, in bounded memory, and learn how to bin it."""
    return Survey(table, roles)


class Survey:
    def __init__(self, table: Table, roles: Roles) -> None:
        self._table = table
        self._roles = assigned = assign_roles(table, roles)
        self._prepare_readers()
        self._replay = Replay(any(part.separator for part in table.parts))
        tally = self._first_pass()
        target, self.target, self._positive = tally.finish(
            assigned.target, assigned.log, self._labels, roles
        )
        self.rows = tally.sketch.finite
        self.rows_left_out = self._rows_read - self.rows

        self._identifiers: list[str] = []
        self._pooled: list[str] = []
        self._bins_of_codes: dict[str, NDArray[np.uint8]] = {}
        features = tuple(filter(None, map(self._feature, assigned.features)))
        if not features:
            left_out = listed(assigned.indexes + self._identifiers)
            raise LisampiError(
                f"{table.label} has no feature left to predict {quoted(target.column)} from; "
                + (
                    f"{left_out} looked like identifiers; name them in --features to use them"
                    if left_out
                    else "check --features, --drop and --separator"
                )
            )
        self.schema = Schema(
            features,
            target,
            tuple(table.names),
            decimal_comma=self._values.settled("decimal") == ",",
            date_order=self._values.settled("date_order"),
        )
        self.warnings = table.warnings + self._column_warnings() + tally.outlier_warning(target)
        self._sketches.clear()

    def describe(self) -> list[str]:
        """What was understood, in a few lines."""
        schema, target = self.schema, self.schema.target
        rows = f"{counted(self.rows, 'row')} used"
        if self.rows_left_out:
            rows += f", {self.rows_left_out:,} left out for a missing target"
        outcome = "continuous"
        if target.classes:
            zero, one = map(quoted, target.classes)
            outcome = f"binary: the probability of {one} ({self.target.mean:.1%}) against {zero}"
        used = {target.column, *(feature.name for feature in schema.features)}
        groups = {
            "numeric": [f.name for f in schema.features if not (f.categorical or f.date)],
            "dates": [f.name for f in schema.features if f.date],
            "categorical": [f.name for f in schema.features if f.categorical],
            "ignored": [name for name in schema.columns if name not in used],
        }
        columns = [f"{k} ({len(names):,}): {listed(names)}" for k, names in groups.items() if names]
        return [rows, f"target: {listed([target.label])}, {outcome}", *columns]

    def blocks(self) -> Iterator[Block]:
        """The rows that have a target, in order."""
        self._table.check_unchanged()
        features, rows = self.schema.features, 0
        cuts = [np.array(feature.cuts, np.float64) for feature in features]
        for parsed in self._replay if self._replay.whole else self._parse():
            y = parsed[self._roles.target]
            rows += len(y)
            if rows > self.rows:
                break
            bins = np.empty((len(features), len(y)), np.uint8)
            for feature, own_cuts, own_bins in zip(features, cuts, bins, strict=True):
                cells = parsed[feature.name]
                if feature.categorical:
                    self._bins_of_codes[feature.name].take(cells, out=own_bins, mode="clip")
                else:
                    bin_numbers(cells, own_cuts, MISSING_BIN, own_bins)
            yield Block(bins, np.array(y if self._positive is None else y == self._positive, float))
        self._table.check_unchanged()
        if rows != self.rows:
            raise LisampiError(f"{self._table.label} changed while it was being read; run again")

    def _prepare_readers(self) -> None:
        table, roles = self._table, self._roles
        judged = [name for name in roles.features if name not in roles.categorical]
        kinds = guess_kinds(table, [roles.target, *judged])
        kind = kinds[roles.target]
        self._labels = None if roles.log else find_classes(table, roles.target, kind)
        kinds[roles.target] = Kind.LEVEL if self._labels else kind
        check_kind(roles.target, kinds[roles.target], roles.log)
        self._kinds = kinds = dict.fromkeys(roles.features, Kind.LEVEL) | kinds
        numbers, dates = ([n for n in kinds if kinds[n] is k] for k in (Kind.NUMBER, Kind.DATE))
        self._values = ValueReader(table, numbers, dates, retypable=set(judged))
        self._target: NumericTarget | LabelTarget
        if self._labels:
            self._target = LabelTarget(roles.target, self._labels)
        else:
            self._target = NumericTarget(roles.target, roles.log, self._values)
        capacity = limits.sketch_values(len(kinds))
        self._tallies = {n: LevelTally() for n in roles.features if kinds[n] is Kind.LEVEL}
        self._sketches = {n: Sketch(capacity) for n in roles.features if n not in self._tallies}

    def _parse(self) -> Iterator[Parsed]:
        roles = self._roles
        self._rows_read = 0
        for batch in read_ahead(self._table.batches([roles.target, *roles.features])):
            self._rows_read += batch.rows
            y = self._target.read(batch)
            missing = np.isnan(y)
            used = ~missing if missing.any() else slice(None)
            parsed: Parsed = {roles.target: y[used]}
            for name in roles.features:
                tally = self._tallies.get(name)
                if tally is None:
                    parsed[name] = self._values.read(batch, name)[used]
                elif tally.excess:
                    parsed[name] = np.zeros(len(parsed[roles.target]), np.int32)
                else:
                    parsed[name] = tally.encode(batch, name, used)
            if not missing.all():
                yield parsed
        self._target.check()

    def _first_pass(self) -> TargetTally:
        target = TargetTally()
        for parsed in self._parse():
            target.add(parsed[self._roles.target])
            for name, sketch in self._sketches.items():
                sketch.add(parsed[name])
            for name, tally in self._tallies.items():
                tally.add(parsed[name])
            self._enforce_level_limits()
            self._replay.add(parsed)
        if not self._rows_read:
            what = "no rows" if self._table.in_memory else "a header but no rows"
            raise LisampiError(f"{self._table.label} has {what}; give a table with data")
        return target

    def _enforce_level_limits(self) -> None:
        tallies = self._tallies
        for name, tally in tallies.items():
            if tally.excess and len(tally.codes) > 1:
                self._check_really_levels(name, tally.counts())
            if tally.excess and name in self._roles.insisted:
                raise LisampiError(
                    f"column {quoted(name)} has {tally.excess}; group its levels or leave it out"
                )
            if tally.excess:
                tally.forget()
        if (
            sum(len(tally.codes) for tally in tallies.values()) > limits.MAX_LEVELS_IN_ALL
            or sum(t.characters for t in tallies.values()) > limits.MAX_LEVEL_CHARACTERS_IN_ALL
        ):
            largest = sorted(tallies, key=lambda name: -tallies[name].characters)
            raise LisampiError(
                f"the text columns together pass the limit of {limits.MAX_LEVELS_IN_ALL:,} levels "
                f"or {limits.MAX_LEVEL_CHARACTERS_IN_ALL:,} characters; --drop those that are "
                f"identifiers or free text, such as {listed(largest[:3])}"
            )

    def _feature(self, name: str) -> Feature | None:
        """None if the column is left out."""
        optional = name not in self._roles.insisted
        if name in self._sketches:
            sketch = self._sketches[name]
            if optional and not sketch.finite and name in self._table.parts[0].nameless:
                return None  # what a separator at the end of each line leaves
            if optional and not self._table.in_memory and _numbers_identify(name, sketch):
                self._identifiers.append(name)
                return None
            return numeric_feature(name, sketch, self._kinds[name] is Kind.DATE)
        tally = self._tallies[name]
        counts = tally.counts()
        self._check_really_levels(name, counts)
        if tally.excess or (optional and _levels_identify(counts)):
            self._identifiers.append(name)
            return None
        feature, self._bins_of_codes[name], pooled = tally.feature(
            name, name in self._roles.categorical
        )
        if pooled:
            self._pooled.append(f"{quoted(name)} ({pooled:,} of {pooled + MAX_BINS - 1:,})")
        return feature

    def _check_really_levels(self, name: str, counts: dict[str, int]) -> None:
        """The first cells were words; refuse the column if the rest show it to be numeric."""
        if name in self._roles.categorical or not counts or not self._table.holds_text(name):
            return
        if example := numbers_with_unit(list(counts)):
            raise LisampiError(
                f"{self._table.label}: column {quoted(name)} holds numbers with a unit, such as "
                f"{quoted(example)}; remove the unit, {RETYPE}"
            )
        kind = kind_of_counts(counts)
        if kind is not Kind.LEVEL:
            numbers, dates = ([name], []) if kind is Kind.NUMBER else ([], [name])
            reader = ValueReader(self._table, numbers, dates, retypable=[name])
            for batch in self._table.batches([name]):
                reader.read(batch, name)  # raises at the first word, with its line

    def _column_warnings(self) -> list[str]:
        infinite = [name for name, sketch in self._sketches.items() if sketch.infinite]
        empty = [f.name for f in self.schema.features if not (f.values or f.levels)]
        found = {
            "left out as a row index: {}; name it in --features to use it": self._roles.indexes,
            "left out as identifiers or free text: {}; "
            "name a column in --features or --categorical to use it": self._identifiers,
            "infinite values count as the largest or smallest finite one in: {}": infinite,
            "no values at all in: {}": empty,
        }
        warnings = [text.format(listed(names)) for text, names in found.items() if names]
        slips = [f"{tally.slip} in {quoted(n)}" for n, tally in self._tallies.items() if tally.slip]
        if slips:
            warnings.append(
                f"took {joined(slips)}; to keep such spellings apart, "
                "name the column in --categorical"
            )
        if self._pooled:
            warnings.append(
                f"a feature has at most {MAX_BINS} levels, so the rarest were pooled into one in "
                + joined(self._pooled)
            )
        return warnings


def _numbers_identify(name: str, sketch: Sketch) -> bool:
    if sketch.finite < _FEWEST_IDENTIFIERS or not is_identifier_name(name):
        return False
    sample = sketch.sample()
    return bool((sample == np.floor(sample)).all() and (sample[1:] > sample[:-1]).all())


def _levels_identify(counts: dict[str, int]) -> bool:
    levels, rows = len(counts), sum(counts.values())
    return levels >= _FEWEST_IDENTIFIERS and levels > (0.5 if levels > MAX_BINS else 0.9) * rows
