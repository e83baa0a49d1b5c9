"""Finding, in the middle of a text file, a place where a row starts."""

from pathlib import Path

from lisampi._ext.quotes import find_open_quote
from lisampi.tables import limits
from lisampi.tables.formats.dialect import split_rows
from lisampi.tables.formats.streams import marked_encoding

_WINDOW_BYTES = 1 << 18
_TRIED_LINES = 100
_JUDGED_ROWS = 20


def row_start_near(
    path: Path, share: float, separator: str, width: int, first_line: int
) -> int | None:
    """An offset below the header, if there is one. A line may also start within a quoted cell."""
    with open(path, "rb") as file:
        if marked_encoding(file.read(8))[0] not in (None, "utf-8"):
            return None
        file.seek(0)
        for _ in range(first_line):
            file.readline(limits.MAX_LINE_BYTES)
        file.seek(max(file.tell(), int(share * path.stat().st_size)))
        for _ in range(_TRIED_LINES):
            if not file.readline(limits.MAX_LINE_BYTES).endswith(b"\n"):
                return None
            start = file.tell()
            window = file.read(_WINDOW_BYTES) + file.readline(limits.MAX_LINE_BYTES)
            if window and _starts_a_row(window, separator, width):
                return start
            file.seek(start)
    return None


def _starts_a_row(window: bytes, separator: str, width: int) -> bool:
    if b'"' not in window:
        return True
    text = bytearray(window.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n")
    end, _, broken = find_open_quote(text, ord(separator))
    rows = split_rows(text[:end].decode(errors="replace"), separator, most=_JUDGED_ROWS)
    return not broken and bool(rows) and all(len(row.cells) in (0, width) for row in rows)
