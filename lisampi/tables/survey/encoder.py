"""Turning a later table into bins by a fitted schema."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi._ext.binning import bin_numbers
from lisampi.spec.schema import MISSING_BIN, Feature, Schema
from lisampi.support.phrases import counted, joined, quoted
from lisampi.tables.cells.levels import LevelIndex, plain_cells, spellings
from lisampi.tables.cells.numbers import is_missing
from lisampi.tables.cells.values import ValueReader
from lisampi.tables.survey.classes import LabelReader
from lisampi.tables.survey.companions import CompanionReader, bin_treatment
from lisampi.tables.survey.matching import find_columns, match_companions, match_schema
from lisampi.tables.survey.numeric_readers import Faults, NumericTarget
from lisampi.tables.table import Batch, Block, Table

_UNSEEN_LEVEL = "a level never seen in training was taken as missing"
_UNSEEN_RANK = "an ordered level never seen in training was taken as the training median"
_RARE_LEVEL = "a level that was rare or never seen in training went with the pooled rare levels"
_ALIKE_LEVEL = "a level spelt a little differently in training was taken as that level"
_MISSING_LEVEL = "a missing level, never seen in training, follows each rule's side for missing"
_MISSING_NUMBER = "a missing value, never seen in training, was taken as the training median"


class Encoder:
    """Yields one row for each row of the table, in order; always at least one block.

    `numbers` are further numeric columns to read, and `keep` columns to copy as they are.
    The blocks also have the model's companions; the event only with the target, and the weight
    only if the table has it. It is NaN where it cannot be used, unless `weights` are needed.
    """

    def __init__(
        self,
        schema: Schema,
        table: Table,
        *,
        target: bool = False,
        numbers: Sequence[str] = (),
        keep: Sequence[str] = (),
        weights: bool = False,
    ) -> None:
        self._features, self._table = schema.plain_features, table
        self._width = len(schema.features)
        self._in_every_row = ["offset", "treatment", *["weight"] * weights]
        self._columns = columns = match_schema(schema, table, target)
        self._numbers = {name: find_columns(table, [name], "--truth")[0] for name in numbers}
        self._kept = {name: _kept_type(table, name) for name in find_columns(table, keep, "--keep")}
        valued = [f for f in self._features if f.values and not f.levels]
        self._cuts = {f.name: np.asarray(f.cuts) for f in valued}
        self._levels = {f.name: LevelIndex(f.levels) for f in self._features if f.levels}
        self._exceptions: dict[str, Counter[str]] = {}
        self._examples: dict[tuple[str, str], str] = {}

        own = [columns[feature.name] for feature in self._features]
        dates = [columns[f.name] for f in valued if f.date]
        numeric = [columns[f.name] for f in valued if not f.date]
        companions = match_companions(schema, table, columns, target, weighted=target or weights)
        numeric += [
            *self._numbers.values(),
            *(c.column for c in companions.values() if not c.labels),
        ]
        outcome = [columns[schema.target.column]] if target else []
        numeric += [] if schema.target.classes else outcome
        numeric = list(dict.fromkeys(numeric))
        self._values = ValueReader(table, numeric, dates, trained=schema)
        self._faults = Faults()
        self._companions = CompanionReader(companions, schema.target, self._values, self._faults)
        self._target: NumericTarget | LabelReader | None = None
        if target and schema.target.classes:
            self._target = LabelReader(outcome[0], schema.target.classes)
        elif target:
            self._target = NumericTarget(outcome[0], schema.target, self._values, self._faults)
        own += [companion.column for companion in companions.values()]
        self._read = list(dict.fromkeys([*own, *outcome, *numeric, *self._kept]))

    @property
    def warnings(self) -> list[str]:
        """Complete once the blocks have been read."""
        warnings = self._table.warnings
        for rule, counts in self._exceptions.items():
            shown = [
                f"{counted(count, 'row')} of {quoted(name)}{self._examples.get((rule, name), '')}"
                for name, count in counts.most_common()
            ]
            warnings.append(f"{rule}: {joined(shown)}")
        return warnings

    def __iter__(self) -> Iterator[Block]:
        table = self._table
        self._exceptions.clear()
        # Where the features are all there is, a row of bare separators is a row of missing values.
        unused = set(table.names).difference(self._columns[f.name] for f in self._features)
        batches = table.batches(self._read, blank_tail=unused <= set(table.partitions))
        empty = True
        for batch in batches:
            empty = False
            block = self._encode(batch)
            if not self._faults:  # else the rest is read only to count them
                yield block
        if empty:
            columns = {name: pa.nulls(0, table.parts[0].types[name]) for name in self._read}
            yield self._encode(table.parts[0].batch_from(0, columns, 0))
        self._faults.check()
        table.check_unchanged()

    def _encode(self, batch: Batch) -> Block:
        bins = np.zeros((self._width, batch.rows), np.uint8)
        unseen = {}
        # A feature that had no values in training is in no rule, and stays in the missing bin.
        for i, feature in enumerate(self._features):
            if feature.levels:
                if (rows := self._bin_levels(batch, feature, bins[i])).any():
                    unseen[i] = rows
            elif feature.values:
                self._bin_values(batch, feature, bins[i])
        kept = [_kept_cells(batch, name, kind) for name, kind in self._kept.items()]
        y = np.array(self._target.read(batch)) if self._target else None
        numbers = {n: np.array(self._values.read(batch, own)) for n, own in self._numbers.items()}
        numbers |= self._companions.read(batch, y, self._in_every_row)
        bin_treatment(numbers, bins)
        copied = pa.Table.from_arrays(kept, list(self._kept)) if kept else None
        return Block(bins, y, numbers, copied, unseen)

    def _bin_values(self, batch: Batch, feature: Feature, bins: NDArray[np.uint8]) -> None:
        values = self._values.read(batch, self._columns[feature.name])
        stand_in = MISSING_BIN if feature.has_missing else feature.median_bin
        missing = bin_numbers(values, self._cuts[feature.name], stand_in, bins)
        if not feature.has_missing:
            self._count(_MISSING_NUMBER, feature, missing)

    def _bin_levels(
        self, batch: Batch, feature: Feature, bins: NDArray[np.uint8]
    ) -> NDArray[np.bool_]:
        """Fill `bins`, and tell which rows have a level that is not among the feature's."""
        texts, index = spellings(batch, self._columns[feature.name], self._levels[feature.name])
        counts = np.bincount(index, minlength=len(texts)).tolist()
        bin_of_text = np.zeros(len(texts), np.uint8)
        is_unseen = np.zeros(len(texts), bool)
        for i, text in enumerate(texts):
            bin_of_text[i], rule = self._bin_of_level(feature, text)
            is_unseen[i] = feature.categorical and rule in (_UNSEEN_LEVEL, _RARE_LEVEL)
            if rule:
                self._count(rule, feature, counts[i])
                if text and (rule, feature.name) not in self._examples:
                    self._examples[rule, feature.name] = f" (such as {quoted(text)})"
        bin_of_text.take(index, out=bins)
        return is_unseen[index]

    def _bin_of_level(self, feature: Feature, text: str) -> tuple[int, str | None]:
        """The bin, and the rule to report if training did not have this very level."""
        levels = self._levels[feature.name]
        if (found := levels.find(text)) is not None:
            return found + 1, None
        if text and (found := levels.find_alike(text)) is not None:
            return found + 1, _ALIKE_LEVEL
        if not (feature.categorical or feature.has_missing):
            return feature.median_bin, _MISSING_NUMBER if is_missing(text) else _UNSEEN_RANK
        if is_missing(text):
            return MISSING_BIN, None if feature.has_missing else _MISSING_LEVEL
        if feature.pooled_bin:
            return feature.pooled_bin, _RARE_LEVEL
        return MISSING_BIN, _UNSEEN_LEVEL

    def _count(self, rule: str, feature: Feature, rows: int) -> None:
        if rows:
            self._exceptions.setdefault(rule, Counter())[feature.name] += rows


def _kept_cells(batch: Batch, name: str, kind: pa.DataType) -> pa.Array:
    cells = batch.columns[name]
    if pa.types.is_null(cells.type):
        return pa.nulls(len(cells), kind)
    return cells if cells.type == kind else plain_cells(batch, name).cast(kind)


def _kept_type(table: Table, name: str) -> pa.DataType:
    """The column's type, or text if the files disagree about it."""
    kinds = {part.types[name] for part in table.parts}
    kinds = kinds - {pa.null()} or kinds
    return kinds.pop() if len(kinds) == 1 else pa.large_string()
