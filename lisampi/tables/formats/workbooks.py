"""Excel and OpenDocument workbooks, through calamine.

A sheet is written out as delimited text, since it has the same titles, headers and stray cells.
The lines of that text are the sheet's rows.
"""

import csv
import datetime
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables.formats.delimited import DelimitedFile
from lisampi.tables.formats.libraries import explaining_damage, optional_library
from lisampi.tables.names import NameFinder
from lisampi.tables.options import ReadOptions

_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_ROWS_AT_ONCE = 1024


class Sheet:
    def __init__(self, path: Path, label: str, options: ReadOptions) -> None:
        self._calamine = optional_library("python_calamine", label, "Excel")
        self._label, self._options = label, options
        self._warnings: list[str] = []
        with explaining_damage(label, "Excel"), open(path, "rb") as file:
            try:
                book = self._calamine.CalamineWorkbook.from_filelike(file)
            except self._calamine.PasswordError:
                raise LisampiError(f"{label} has a password; save it without one") from None
            self._sheet = self._choose(book)
        if len(book.sheet_names) > 1:
            self._label += f" (sheet {quoted(self._sheet.name)})"

    def _choose(self, book: Any) -> Any:
        if (wanted := self._options.sheet) is not None:
            if (name := NameFinder(book.sheet_names).find_or_count(wanted)) is None:
                raise LisampiError(
                    f"{self._label} has no sheet {quoted(wanted)} (--sheet); "
                    f"choose one of {listed(book.sheet_names)}"
                )
            return book.get_sheet_by_name(name)
        shown = [
            about.name
            for about in book.sheets_metadata
            if about.visible == self._calamine.SheetVisibleEnum.Visible
            and about.typ == self._calamine.SheetTypeEnum.WorkSheet
        ]
        filled = []
        for sheet in map(book.get_sheet_by_name, shown):
            filled += [sheet] * (sheet.start is not None)
            if len(filled) > 1 and any(map(_is_grid, filled)):
                break
        if not filled:
            raise LisampiError(f"{self._label} is empty; check the export or copy that made it")
        chosen = next(filter(_is_grid, filled), filled[0])
        if len(filled) > 1:
            self._warnings.append(
                f"{self._label} has the sheets {listed(shown)}, and only {quoted(chosen.name)} "
                "was read; to choose one, give --sheet"
            )
        return chosen

    def lines(self) -> Iterator[bytes]:
        with explaining_damage(self._label, "Excel"):
            rows = self._sheet.iter_rows() if self._sheet.start is not None else iter(())
            while some := list(islice(rows, _ROWS_AT_ONCE)):
                spelt = ([self._spelt(cell) for cell in row] for row in some)
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(r if any(r) else () for r in spelt)
                yield text.getvalue().encode(errors="replace")

    def as_part(self, text: Path) -> DelimitedFile:
        """`text` holds the `lines`."""
        options = replace(self._options, separator=",", encoding=None)
        part = DelimitedFile(text, self._label, options)
        part.warnings[:0] = self._warnings
        return part

    def _spelt(self, cell: Any) -> str:
        if isinstance(cell, str):
            return cell.replace("\r", " ").replace("\n", " ")
        if isinstance(cell, datetime.timedelta):
            cell = cell.total_seconds()
        if not isinstance(cell, float):
            return str(cell)
        text = repr(cell).removesuffix(".0")
        text += "0" * bool(_LIKE_THOUSANDS.fullmatch(text))  # it must read in only one way
        return text.replace(".", self._options.decimal or ".")


def _is_grid(sheet: Any) -> bool:
    """Not a cover or a page of notes, which has one column or one row."""
    return sheet.width > 1 and sheet.height > 1
