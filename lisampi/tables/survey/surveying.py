"""The passes over a training table: learn its schema, then turn its rows into bins."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from lisampi.spec.schema import DATE_ORDERS, Feature, Schema, Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, listed, quoted
from lisampi.tables.options import Roles
from lisampi.tables.survey.choices import Chooser
from lisampi.tables.survey.companions import check_companions, coding_warnings, treatment_features
from lisampi.tables.survey.features import FeatureMaker
from lisampi.tables.survey.moments import NET_TARGET
from lisampi.tables.survey.parsing import Parser
from lisampi.tables.survey.readers import Findings, OnlyReader, Readers, read_through
from lisampi.tables.survey.stretch_reader import Binning, StretchReader, binned
from lisampi.tables.survey.target import finish_target
from lisampi.tables.survey.target_warnings import target_warnings
from lisampi.tables.table import Block, Indivisible, Table


def survey_table(table: Table, roles: Roles, readers: Readers | None = None) -> "Survey":
    """Read the table, in bounded memory, and learn how to bin it.

    With `readers` the result is the same, and each of them is left ready to give its own blocks.
    """
    if readers is not None:
        with suppress(Indivisible):
            return Survey(table, roles, readers)
    return Survey(table, roles, OnlyReader(table))


class Survey:
    def __init__(self, table: Table, roles: Roles, readers: Readers) -> None:
        chooser = Chooser(table, roles)
        found = read_through(table, chooser, readers)
        choices, scan, measures = chooser.choices, found.scan, found.measures
        _check_rows(table, found)
        self._table, self._choices, self._outcome = table, choices, roles.outcome
        self._only = readers.reader if isinstance(readers, OnlyReader) else None
        self._levels, self._counts = scan.levels.tallies, scan.counts
        self.rows, self.rows_left_out = scan.counts.used, scan.counts.without_target

        target, self.target, coding = finish_target(
            choices.target, measures.target, measures.moments, roles
        )
        sums = measures.moments.total().columns
        self.moments = {
            n: sums[n].moments() for n in (*choices.companions, NET_TARGET) if n in sums
        }
        check_companions(choices.companions, self.moments)
        maker = FeatureMaker(table, choices, scan, measures.features)
        features = maker.features(without=scan.copies.left_out)
        features += treatment_features(choices.companions, [*table.names, *table.on_request])
        self.schema = self._schema(features, replace(target, column=scan.copies.target_name), found)
        self.warnings = [
            *table.warnings,
            *maker.warnings(),
            *scan.copies.warnings(),
            *target_warnings(table, roles, choices, self.schema.target, self.target, found),
            *coding_warnings(choices.companions),
            *scan.totals.warnings(table, self._levels),
        ]
        self._binning = Binning(features, maker.bins_of_codes, coding, 0, self.rows)
        readers.run(StretchReader.settle, [(self._binning,)] * readers.count)
        extents = [(each.position.rows_before, each.rows, each.codes) for each in found.extents]
        readers.run(StretchReader.localise, extents)

    @property
    def is_divided(self) -> bool:
        """Whether several readers each hold a stretch."""
        return self._only is None

    def describe(self) -> list[str]:
        """What was understood, in a few lines."""
        schema, target, files = self.schema, self.schema.target, len(self._table.parts)
        rows = f"{counted(self.rows, 'row')} used" + f" from {files:,} files" * (files > 1)
        if self.rows_left_out:
            rows += f", {self.rows_left_out:,} left out for a missing target"
        if self._counts.idle:
            rows += f", {self._counts.idle:,} left out for a weight or exposure of 0"
        companions = [
            f"{role}: {listed([f'log({each.column})' if each.log else each.column])}"
            for role, each in schema.companions.items()
        ]
        used = {target.column, *(each.column for each in schema.companions.values())}
        used |= {feature.name for feature in schema.features}
        dates = {"dmy": "dates, day first", "mdy": "dates, month first"}
        plain = [f for f in schema.plain_features if not f.categorical]
        groups = {
            "numeric": [f.name for f in plain if not (f.levels or f.date)],
            dates.get(schema.date_order or "", "dates"): [f.name for f in plain if f.date],
            "ordered": [f.name for f in plain if f.levels],
            "categorical": [f.name for f in schema.plain_features if f.categorical],
            "ignored": [name for name in schema.columns if name not in used],
        }
        columns = [f"{k} ({len(names):,}): {listed(names)}" for k, names in groups.items() if names]
        return [rows, f"target: {listed([target.label])}, {self._kind()}", *companions, *columns]

    def blocks(self) -> Iterator[Block]:
        """All the rows that count, in order. If it is divided, the table is parsed anew."""
        if self._only:
            return self._only.blocks()
        parser = Parser(self._table, self._choices, self._levels)
        return binned(self._table, (parsed.rows for parsed in parser), self._binning)

    def check_unchanged(self) -> None:
        self._table.check_unchanged()

    def _kind(self) -> str:
        classes = self.schema.target.classes or ()
        if len(classes) == 2:
            zero, one = map(quoted, classes)
            share = f"the probability of {one} ({self.target.mean:.1%}) against {zero}"
            return f"{self._outcome or 'binary'}: {share}"
        if classes:
            return f"{self._outcome or 'classes'} ({len(classes)}): {listed(classes)}"
        return self._outcome or "continuous"

    def _schema(self, features: tuple[Feature, ...], target: Target, found: Findings) -> Schema:
        table, choices, settled = self._table, self._choices, found.scan.notes.settled
        renamed = {choices.target.column} - {target.column}
        used = {target.column, *choices.features, *(c.column for c in choices.companions.values())}
        columns = [name for name in table.names if name not in renamed]
        return Schema(
            features,
            target,
            (*columns, *(name for name in table.on_request if name in used)),
            decimal_comma=settled("decimal") == ",",
            date_order=settled("date_order"),
            dotted_date_order=settled("dotted_date_order") or DATE_ORDERS[0],
            separator=table.parts[0].separator,
            companions=choices.companions,
        )


def _check_rows(table: Table, found: Findings) -> None:
    counts = found.scan.counts
    if not counts.read:
        what = "a header but no rows" if table.parts[0].separator else "no rows"
        raise LisampiError(f"{table.label} has {what}; give a table with data")
    if counts.idle and not counts.used:
        raise LisampiError(
            f"in {table.label}, the weight or exposure is zero in every row; check those columns"
        )
