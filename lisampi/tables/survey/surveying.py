"""The two passes over a training table: learn its schema, then turn its rows into bins."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lisampi._ext.binning import bin_numbers
from lisampi.spec.schema import DATE_ORDERS, MISSING_BIN, Schema, Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, joined, listed, quoted
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.options import Roles
from lisampi.tables.survey.choices import ColumnChoices
from lisampi.tables.survey.classes import LabelTarget, declared_order
from lisampi.tables.survey.copies import CopyWatch
from lisampi.tables.survey.features import FeatureTallies, labelled_value
from lisampi.tables.survey.outliers import outlier_warnings
from lisampi.tables.survey.parsing import Parser
from lisampi.tables.survey.replay import Replay
from lisampi.tables.survey.target import TargetTally
from lisampi.tables.survey.totals import TotalsWatch
from lisampi.tables.table import Block, Table


def survey_table(table: Table, roles: Roles) -> "Survey":
    """Read the table, in bounded memory, and learn how to bin it."""
    return Survey(table, roles)


class _FirstPass:
    """One reading of the table under some choices, and all that was tallied."""

    def __init__(self, table: Table, choices: ColumnChoices) -> None:
        roles = choices.roles
        self.parser = Parser(table, choices)
        self.replay = Replay(any(part.costly for part in table.parts))
        self.target = TargetTally()
        self.features = FeatureTallies(table, choices, self.parser)
        self.totals = TotalsWatch(roles.target, roles.log, choices.of_kind(Kind.NUMBER))
        self.copies = CopyWatch(table, choices)
        for parsed in self.parser:
            self.target.add(parsed.columns[roles.target])
            for tally in (self.features, self.totals, self.copies):
                tally.add(parsed)
            self.replay.add(parsed.columns)
        if not self.parser.rows_read:
            what = "a header but no rows" if table.parts[0].separator else "no rows"
            raise LisampiError(f"{table.label} has {what}; give a table with data")


def _settled_pass(table: Table, choices: ColumnChoices) -> _FirstPass:
    """Nearly always the first. Another follows only if the table's start misled a guess."""
    while True:
        try:
            found = _FirstPass(table, choices)
        except LisampiError as fault:
            if not choices.work_around(fault):
                raise
        else:
            if not choices.revise(found.features.kinds_shown()):
                return found


class Survey:
    def __init__(self, table: Table, roles: Roles) -> None:
        choices = ColumnChoices(table, roles)
        found = _settled_pass(table, choices)
        self._table, self._column = table, choices.roles.target
        self._parser, self._replay = found.parser, found.replay
        target, self.target, self._positive = found.target.finish(
            self._column, choices.roles.log, choices.classes, roles
        )
        self.rows = found.target.sketch.finite
        self.rows_left_out = found.parser.rows_read - self.rows

        features = found.features.features(without=found.copies.left_out)
        self._bins_of_codes = found.features.bins_of_codes
        name, settled = found.copies.target_name, found.parser.values.settled
        columns = [each for each in table.names if each != self._column or each == name]
        columns += [n for n in table.on_request if n == name or n in choices.features]
        self.schema = Schema(
            features,
            replace(target, column=name),
            tuple(columns),
            decimal_comma=settled("decimal") == ",",
            date_order=settled("date_order"),
            dotted_date_order=settled("dotted_date_order") or DATE_ORDERS[0],
            separator=table.parts[0].separator,
        )
        self.warnings = [
            *table.warnings,
            *found.features.warnings(),
            *found.copies.warnings(),
            *choices.check_declared_target(target.classes),
            *self._target_warnings(found, target, roles),
            *found.totals.warnings(table, found.parser.levels),
        ]

    def describe(self) -> list[str]:
        """What was understood, in a few lines."""
        schema, target, files = self.schema, self.schema.target, len(self._table.parts)
        rows = f"{counted(self.rows, 'row')} used" + f" from {files:,} files" * (files > 1)
        if self.rows_left_out:
            rows += f", {self.rows_left_out:,} left out for a missing target"
        outcome = "continuous"
        if target.classes:
            zero, one = map(quoted, target.classes)
            outcome = f"binary: the probability of {one} ({self.target.mean:.1%}) against {zero}"
        used = {target.column, *(feature.name for feature in schema.features)}
        dates = {"dmy": "dates, day first", "mdy": "dates, month first"}
        plain = [f for f in schema.features if not f.categorical]
        groups = {
            "numeric": [f.name for f in plain if not (f.levels or f.date)],
            dates.get(schema.date_order or "", "dates"): [f.name for f in plain if f.date],
            "ordered": [f.name for f in plain if f.levels],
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
        parsed_again = (parsed.columns for parsed in self._parser)
        for columns in self._replay if self._replay.whole else parsed_again:
            y = columns[self._column]
            rows += len(y)
            if rows > self.rows:
                break
            bins = np.empty((len(features), len(y)), np.uint8)
            for feature, own_cuts, own_bins in zip(features, cuts, bins, strict=True):
                cells = columns[feature.name]
                if feature.name in self._bins_of_codes:
                    self._bins_of_codes[feature.name].take(cells, out=own_bins, mode="clip")
                else:
                    bin_numbers(cells, own_cuts, MISSING_BIN, own_bins)
            yield Block(bins, np.array(y if self._positive is None else y == self._positive, float))
        self._table.check_unchanged()
        if rows != self.rows:
            raise LisampiError(f"{self._table.label} changed while it was being read; run again")

    def _target_warnings(self, found: _FirstPass, target: Target, roles: Roles) -> Iterator[str]:
        table, reader, name = self._table, found.parser.target, quoted(self.schema.target.column)
        if self.rows_left_out:
            yield (
                f"left out {counted(self.rows_left_out, 'row')} of {found.parser.rows_read:,}, as "
                f"the target {name} is missing, first at {found.parser.first_without_target}"
            )
        if isinstance(reader, LabelTarget):
            if slips := [f"{quoted(a)} as {quoted(b)}" for a, b in reader.slips.items()]:
                yield f"took {joined(slips)} in the target {name}; recode it if they differ"
        elif not target.classes:
            yield from outlier_warnings(table, reader, found.target.sketch, target)
            if example := labelled_value(table, self._column, found.target.sketch):
                yield (
                    f"the target {name} is fitted as numbers, though {example}; "
                    "if that is no measurement, declare it missing in the file"
                )
        if target.classes and roles.positive is None:
            order = declared_order(table, self._column, target.classes)
            if order and order[-1] != target.classes[1]:
                yield (
                    f"the model gives the probability of {quoted(target.classes[1])}, the later "
                    f"in the alphabet, though {name} puts {quoted(order[-1])} last; "
                    "give --positive to choose"
                )
