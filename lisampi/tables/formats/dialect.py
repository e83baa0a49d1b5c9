"""Guessing from the first lines of a text file its separator, its header and where data start."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, quoted
from lisampi.tables import limits
from lisampi.tables.cells.dates import is_date
from lisampi.tables.cells.numbers import is_missing, is_number
from lisampi.tables.names import PADDING
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import check_width

HEAD_ROWS = 400
_SEPARATORS = "\t;|,"  # in a tie, the one that is least likely to be part of a cell wins
_JUDGED_CELLS = 20_000


class Row(NamedTuple):
    line: int
    next_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass
class Dialect:
    separator: str
    width: int
    first_line: int  # of the data
    names: list[str] | None  # None without a header
    first_row: list[str] = field(default_factory=list)  # if only a guess made it data
    unproven_header: bool = False
    warnings: list[str] = field(default_factory=list)


def split_rows(text: str, separator: str, line: int = 1, most: int | None = None) -> list[Row]:
    """Rows with their line numbers, which Arrow does not tell. For guesses and messages only."""
    reader = csv.reader(
        io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True
    )
    rows, start = [], line
    usual_limit = csv.field_size_limit(len(text) + 1)
    try:
        for cells in islice(reader, most):
            rows.append(Row(start, line + reader.line_num, [c.strip(PADDING) for c in cells]))
            start = line + reader.line_num
    finally:
        csv.field_size_limit(usual_limit)
    return rows


def guess_dialect(head: str, line: int, label: str, options: ReadOptions) -> Dialect:
    """`head` is the start of the file from its first line that is not blank, which is `line`."""
    separator = options.separator
    if declared := re.match(r'"?sep=([\t -/:-@|~^])"?[,;\t]*\n', head, re.IGNORECASE):  # by Excel
        separator, head, line = separator or declared[1], head[declared.end() :], line + 1
    _refuse_very_wide(head, label, separator)
    separator = separator or _guess_separator(head)
    rows = _filled_rows(head, separator, line)
    if not rows:
        raise LisampiError(f"{label} is empty; check the export or copy that made it")
    width = _usual_width(rows)
    check_width(label, width)
    start, has_header, doubt = _find_start(rows, width, options.header)
    top = rows[start]
    if has_header:
        names = _header_names(top, rows[start + 1 :], width, head.split("\n"), line)
        dialect = Dialect(separator, len(names), top.next_line, names)
        if len(names) > len(top.cells) and not names[0]:
            dialect.warnings.append(
                f"{label}: the header is one cell short, so the first cell of each row was taken "
                "as its name, as R writes them; if that is wrong, complete the header"
            )
        dialect.unproven_header = doubt and options.header is None
        if dialect.unproven_header and all(name.isdigit() for name in names if name):
            dialect.warnings.append(
                f"{label}: the numbers on line {top.line} were taken as the names of the columns; "
                "if they are data, give --no-header"
            )
    else:
        dialect = Dialect(separator, len(top.cells), top.line if start else line, None)
        if options.header is None:
            dialect.first_row = top.cells
            dialect.warnings.append(
                f"{label} has no header, so its columns are called x1 to x{dialect.width}; "
                f"if line {top.line} does hold names, give --header"
            )
    if start:
        dialect.warnings.append(
            f"{label}: skipped {counted(start, 'line')} above the table, "
            f"starting with {quoted(next(filter(None, rows[0].cells)))}"
        )
    return dialect


def _refuse_very_wide(head: str, label: str, separator: str | None) -> None:
    # Splitting a line of millions of cells would take long, only to refuse it.
    for text in head.split("\n"):
        if len(text) > 10 * limits.MAX_COLUMNS:
            bare = re.sub(r'"[^"]*"', "", text)
            check_width(label, 1 + max(map(bare.count, separator or _SEPARATORS)))


def _filled_rows(head: str, separator: str, line: int = 1) -> list[Row]:
    if separator == " ":
        head = re.sub(r"(?m) +$", "", re.sub(" +", " ", head))
    return [row for row in split_rows(head, separator, line, HEAD_ROWS) if any(row.cells)]


def _body(rows: list[Row]) -> list[Row]:
    """The later rows, which are data whatever stands above the table."""
    remarks = next((i for i, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)
    return rows[(remarks + len(rows)) // 2 :]


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in _body(rows))
    overall = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], overall[width], width))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or _is_value(cell))


def _guess_separator(head: str) -> str:
    lines = [text for text in head.split("\n", HEAD_ROWS)[:HEAD_ROWS] if text.strip()]
    if len(lines) > 1 and not re.search("[,;\t| ]", lines[0].strip()) and _is_word(lines[0]):
        cells = [text for text in lines[1:] if not is_missing(text)]
        if all(map(_is_value, cells)) and not any("\t" in text for text in cells):
            return "\t"  # a single column, whose commas are decimal marks
    scores = {mark: _score(head, mark) for mark in _SEPARATORS if mark in head}
    if scores and (best := max(regular for regular, _ in scores.values())):
        close = [mark for mark, (regular, _) in scores.items() if regular >= 0.75 * best]
        return max(close, key=lambda mark: scores[mark][::-1])
    spaced = _filled_rows(head, " ")
    if spaced and len(spaced[0].cells) > 1 and (_score(head, " ")[1] > 0 or '" "' in head):
        body = _body(spaced)
        if not all(is_date(" ".join(row.cells)) for row in body):
            widths = {len(row.cells) for row in body}
            if len(widths) == 1 and abs(len(spaced[0].cells) - widths.pop()) <= 1:
                return " "
    # One column, or a header above rows that are all too short.
    return next((mark for mark in _SEPARATORS if lines and mark in lines[0]), ",")


def _score(head: str, separator: str) -> tuple[int, int]:
    """How many rows split into the same number of cells, and how many values the last hold."""
    rows = _filled_rows(head, separator)
    if not rows or (width := _usual_width(rows)) == 1:
        return 0, 0
    regular = sum(len(row.cells) == width for row in rows)
    return regular, sum(_is_value(cell) for row in rows[-10:] for cell in row.cells[:100])


def _value_columns(rows: list[Row], width: int) -> list[int]:
    """The columns that hold numbers or dates, where a word can only be a name."""
    body = [row.cells for row in _body(rows) if len(row.cells) == width]
    body = body[: max(1, _JUDGED_CELLS // width)]
    present = (
        [cell for cell in cells if not is_missing(cell)] for cells in zip(*body, strict=True)
    )
    return [i for i, cells in enumerate(present) if 2 * sum(map(_is_value, cells)) > len(cells)]


def _find_start(rows: list[Row], width: int, header: bool | None) -> tuple[int, bool, bool]:
    """The table's first row, whether it is a header, and whether that is in doubt."""
    regular = [i for i, row in enumerate(rows) if len(row.cells) == width]
    if header is False:
        titles = all(row.filled == 1 for row in rows[: regular[0]])
        return regular[0] if titles else 0, False, False
    columns = _value_columns(rows, width)
    best, most_names, doubt = None, -1, False
    # Of the rows above the data, the header is the first with the most names.
    for i, row in enumerate(rows if columns else ()):
        judged = [row.cells[column] for column in columns if column < len(row.cells)]
        words, values = sum(map(_is_word, judged)), sum(map(_is_value, judged))
        if not words and values and i in regular and row.filled > min(2, width - 1):
            break
        title = row.filled < min(2, width) and row.cells[0]
        remark = row.cells[0].startswith("#") and abs(len(row.cells) - width) > 1
        names = len({cell for cell in row.cells[1:width] if _is_word(cell)})
        if (words or not judged) and not title and not remark and names > most_names:
            best, most_names, doubt = i, names, values > 0
    if best is not None:
        return best, True, doubt

    full = [i for i in regular if 2 * rows[i].filled > width]
    if columns and not header:
        start = next(i for i, row in enumerate(rows) if row.filled > 1 or i in regular)
        # pandas numbers the columns from 0 when they have no names.
        cells = [cell for cell in rows[start].cells if cell]
        numbered = len(cells) > 2 and cells == [str(i) for i in range(len(cells))]
        return start, numbered and len(rows) > 1, True
    start = full[0] if full else regular[0]
    if start and rows[start - 1].filled > max(1, width - 1) and start - 1 not in regular:
        start -= 1  # a header above rows that are all too short
    top = rows[start].cells
    below = [row.cells for row in rows[start + 1 :] if len(row.cells) == len(top)]
    recurs = sum(bool(c) and any(cells[i] == c for cells in below) for i, c in enumerate(top))
    is_data = 2 * recurs >= len(top) and len(below) > 1
    return start, bool(header) or not is_data, True


def _header_names(top: Row, below: list[Row], width: int, lines: list[str], line: int) -> list[str]:
    names = list(top.cells)
    if names[0] == "#" and len(names) == width + 1:  # from numpy.savetxt, as is "# name"
        del names[0]
    names[0] = names[0].removeprefix("# ")
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 and all(len(row.cells) == width for row in below):
        if not any(row.cells[-1] for row in below):
            return [*names, ""]
        # R's write.table gives the column of row names no cell in the header.
        labels = [row.cells[0] for row in below]
        in_quotes = all(lines[row.line - line].startswith('"') for row in below)
        if (in_quotes or len(below) > 2) and len(set(labels)) == len(labels):
            return ["", *names]
    return names
