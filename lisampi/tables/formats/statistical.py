"""Stata, SAS and SPSS files, through ReadStat, some rows at a time.

The cells stay codes, and their labels go beside them: only the survey, or a fitted schema, knows
whether a column is levels or is numbers of which a few have labels. ReadStat itself gives the
missing codes that a file declares as missing.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lisampi.tables import limits
from lisampi.tables.buffers import from_numpy, from_seconds, from_texts
from lisampi.tables.cells.levels import code_labels
from lisampi.tables.formats.libraries import damaged, explaining_damage, optional_library
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Batch, Numbers, Part

_Clock = Callable[[Numbers], Numbers]  # from stored numbers to seconds since 1970

_DAY = 86_400
_FROM_1960, _FROM_1582 = 3653 * _DAY, 141_428 * _DAY  # to 1970; the latter from October 14
_TRANSPORT_RECORD_BYTES = 80


def _months_from_1960(months: Numbers) -> Numbers:
    known = np.abs(months) < 1e6
    starts = (np.where(known, months, 0).astype(np.int64) - 120).astype("M8[M]")
    return np.where(known, starts.astype("M8[s]").astype(np.int64), np.nan)


# A date is a number that is displayed as one. Each pattern matches such display formats.
_STATA_CLOCKS: dict[str, _Clock] = {
    r"%-?t[cC].*": lambda ms: ms / 1000 - _FROM_1960,
    r"%-?t?d.*": lambda days: days * _DAY - _FROM_1960,
    r"%-?tw.*": lambda weeks: _months_from_1960(weeks // 52 * 12) + weeks % 52 * 7 * _DAY,
    r"%-?tm.*": _months_from_1960,
    r"%-?tq.*": lambda quarters: _months_from_1960(3 * quarters),
    r"%-?th.*": lambda halves: _months_from_1960(6 * halves),
}
_SAS_CLOCKS: dict[str, _Clock] = {
    r"(DATETIME|(DATE|MDY)AMPM|NLDATM|DTDATE|(E|B|IS)8601D[TNZ])[\d.]*": lambda s: s - _FROM_1960,
    r"(DATE|NLDATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON"
    r"|JULIAN|(E|B|IS)8601DA)[\d.]*": lambda days: days * _DAY - _FROM_1960,
    r"(TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM)[\d.]*": lambda seconds: seconds,
}
_SPSS_CLOCKS: dict[str, _Clock] = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": lambda seconds: seconds - _FROM_1582,
    r"TIME[\d.]*": lambda seconds: seconds,
}


class _Package(NamedTuple):
    reader: str  # pyreadstat's function
    clocks: dict[str, _Clock]


PACKAGES = {
    "Stata": _Package("read_dta", _STATA_CLOCKS),
    "SAS": _Package("read_sas7bdat", _SAS_CLOCKS),
    "SAS transport": _Package("read_xport", _SAS_CLOCKS),
    "SPSS": _Package("read_sav", _SPSS_CLOCKS),
    "SPSS portable": _Package("read_por", _SPSS_CLOCKS),
}


class StatisticalFile(Part):
    costly = True

    def __init__(self, path: Path, label: str, kind: str, options: ReadOptions) -> None:
        self._library = optional_library("pyreadstat", label, kind)
        self._path, self.label, self._kind = path, label, kind
        named = options.encoding and kind != "SPSS portable"
        self._settings = {"output_format": "dict"} | (
            {"encoding": options.encoding} if named else {}
        )
        if kind == "SAS transport" and path.stat().st_size % _TRANSPORT_RECORD_BYTES:
            raise damaged(label, kind, "it ends within a record")  # ReadStat would not notice
        _, about = self._call(metadataonly=True)
        self._stored_names = stored = about.column_names
        self._texts = {name for name in stored if about.readstat_variable_types[name] == "string"}
        shown = {name: about.original_variable_types.get(name) or "" for name in stored}
        self._clocks = {
            name: clock
            for name in stored
            for pattern, clock in PACKAGES[kind].clocks.items()
            if re.fullmatch(pattern, shown[name])
        }
        super().__init__(label, stored, [self._as_arrow(name, []).type for name in stored])
        sets = self._catalog() if kind.startswith("SAS") else {}
        for name, own in zip(self.names, stored, strict=True):
            labels = about.variable_value_labels.get(own) or sets.get(
                shown[own].rstrip("0123456789.")
            )
            if labels and own not in self._clocks:
                self.value_labels[name] = code_labels(labels)

    def _call(self, **arguments: Any) -> tuple[dict[str, list[Any]], Any]:
        read = getattr(self._library, PACKAGES[self._kind].reader)
        with explaining_damage(self.label, self._kind):
            return read(self._path, disable_datetime_conversion=True, **self._settings, **arguments)

    def _catalog(self) -> dict[str, dict[Any, str]]:
        """SAS keeps value labels in a file of their own."""
        for path in (self._path.with_suffix(".sas7bcat"), self._path.with_name("formats.sas7bcat")):
            if path.is_file():
                with explaining_damage(str(path), "SAS catalog"):
                    return self._library.read_sas7bcat(path, **self._settings)[1].value_labels
        return {}

    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        stored = {name: self._stored_names[self.positions[name]] for name in names}
        step = limits.block_rows(len(names))
        start, asked = 0, -(-step // 16)
        while True:
            cells, _ = self._call(usecols=[*stored.values()], row_offset=start, row_limit=asked)
            columns = {name: self._as_arrow(own, cells.pop(own)) for name, own in stored.items()}
            rows = len(columns[names[0]])
            for i in range(0, rows, step):
                piece = {name: column.slice(i, step) for name, column in columns.items()}
                yield self.batch_from(start + i, piece, min(step, rows - i))
            if rows < asked:
                return
            # A guess needs only the first rows. Later requests are long, because in a compressed
            # file each is reached by passing over all that came before.
            start, asked = (
                start + rows,
                min(4 * asked, max(step, limits.READSTAT_CELLS // len(names))),
            )

    def _as_arrow(self, stored: str, cells: list[Any]) -> pa.Array:
        if stored in self._texts:
            return from_texts(cells)
        numbers = np.array(cells, np.float64)  # None becomes NaN
        clock = self._clocks.get(stored)
        return from_seconds(clock(numbers)) if clock else from_numpy(numbers, np.isnan(numbers))
