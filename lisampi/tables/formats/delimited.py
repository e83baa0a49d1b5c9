"""CSV and its relatives. Arrow splits the cells, and every cell stays text."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from lisampi._ext.quotes import find_open_quote
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, first_line, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import whole
from lisampi.tables.formats.boundaries import row_start_near
from lisampi.tables.formats.dialect import HEAD_ROWS, guess_dialect, split_rows
from lisampi.tables.formats.streams import (
    Lines,
    byte_range,
    count_lines,
    read_lines,
    transcoded,
    with_unix_line_ends,
)
from lisampi.tables.names import PADDING
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import WHOLE, Batch, Indivisible, Part, Span

_HEAD_BYTES = 1 << 18


class DelimitedFile(Part):
    separator: str
    costly = True
    keeps_first_piece = False  # true of only one file in a table, to bound memory

    def __init__(
        self, path: Path, label: str, options: ReadOptions, divisible: bool = False
    ) -> None:
        self._path, self.label, self._encoding = path, label, options.encoding
        self._divisible = divisible and options.encoding is None
        line, head = self._head()
        dialect = guess_dialect(head, line, label, options)
        self.separator = dialect.separator
        self.named = dialect.names is not None
        self.first_row = dialect.first_row
        self.unproven_header = dialect.unproven_header
        self._first_piece: tuple[bytes, pa.Table] | None = None
        self._first_line = dialect.first_line
        names = dialect.names or [f"x{i + 1}" for i in range(dialect.width)]
        super().__init__(label, names, [pa.string()] * len(names))
        self.warnings += dialect.warnings

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_first_piece": None}

    def boundary_near(self, share: float) -> int | None:
        """A byte at which a row seems to start. Reading the span before it tells for certain."""
        found = None
        if self._divisible:
            shape = self.separator, len(self.names), self._first_line
            found = row_start_near(self._path, share, *shape)
        return super().boundary_near(share) if found is None else found

    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        return self._batches(names, WHOLE, 1, int, blank_tail)

    def _read_span(self, names: Sequence[str], span: Span) -> Iterator[Batch]:
        """The lines before it are counted only if a message needs their number."""
        assumed = self._first_line + 1 if span.start else 1
        shift = cache(lambda: self._line_at(span.start) - assumed)
        try:
            yield from self._batches(names, span, assumed, shift)
        except Indivisible:
            raise
        except LisampiError:
            for _ in self._batches(names, span, assumed + shift(), int):
                pass  # up to the same error, now with its true line
            raise

    def _batches(
        self,
        names: Sequence[str],
        span: Span,
        first_line: int,
        shift: Callable[[], int],
        blank_tail: bool = False,
    ) -> Iterator[Batch]:
        size = limits.text_block_bytes(len(self.names))
        raw = (
            self._decoded(size)
            if span == WHOLE
            else byte_range(self._path, self.label, *span, size)
        )
        lines = self._data_lines(read_lines(raw, self.label, self.warn, first_line))
        pieces = self._whole_rows(lines, to_the_end=span.stop is None)
        step = limits.block_rows(len(names))
        for line, text in pieces if span.stop else self._without_blank_tail(pieces, blank_tail):
            table = self._parse_once(line, text, names)
            columns = [whole(column) for column in table.columns]
            for start in range(0, len(table), step):
                cells = {n: c.slice(start, step) for n, c in zip(names, columns, strict=True)}
                rows = min(step, len(table) - start)
                yield Batch(self, cells, rows, partial(self._locate, line, text, start, shift))

    def _decoded(self, size: int) -> Iterator[bytes]:
        return transcoded(self._path, self.label, self._encoding, size)

    def _line_at(self, offset: int) -> int:
        before = byte_range(self._path, self.label, 0, offset, limits.TEXT_BLOCK_BYTES)
        return 1 + sum(map(count_lines, with_unix_line_ends(before)))

    def _head(self) -> tuple[int, str]:
        first, head = 1, b""
        for line, text in read_lines(self._decoded(_HEAD_BYTES), self.label, lambda warning: None):
            if not head:
                blank = text.rfind(b"\n", 0, len(text) - len(text.lstrip())) + 1
                first, text = line + count_lines(text[:blank]), text[blank:]
            if first > limits.MAX_LINE_BYTES:
                break  # as good as empty
            head += text
            if len(head) >= limits.MAX_LINE_BYTES or count_lines(head) >= 12:
                break
        return first, "".join(f"{text}\n" for text in head.decode().split("\n", HEAD_ROWS)[:-1])

    def _data_lines(self, pieces: Iterator[Lines]) -> Iterator[Lines]:
        for line, text in pieces:
            if line < self._first_line:
                *above, text = text.split(b"\n", self._first_line - line)
                line += len(above)
            if self.separator == " ":  # columns may be aligned with runs of spaces
                if b"  " in text:
                    text = re.sub(rb'("[^"\n]*")|( ) +', rb"\1\2", text)
                text = text.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")
            if text:
                yield line, text

    def _whole_rows(self, pieces: Iterator[Lines], to_the_end: bool) -> Iterator[Lines]:
        """Cut between rows, not between the lines of a quoted cell."""
        rest, quote_line = b"", 0
        for line, text in pieces:
            if not rest and b'"' not in text:
                yield line, text
                continue
            line -= count_lines(rest)
            joined = bytearray(rest + text)
            end, opening, broken = find_open_quote(joined, ord(self.separator))
            text, rest = bytes(joined[:end]), bytes(joined[end:])
            if rest:
                quote_line = line + joined.count(b"\n", 0, opening)
            if broken or len(rest) > limits.MAX_LINE_BYTES:
                break
            if text:
                yield line, text
        if rest and not to_the_end:
            raise Indivisible(f"a stretch of {self.label} ends within a quoted cell")
        if rest:
            raise LisampiError(
                f'{self.label}, line {quote_line}: a cell opens a quote (") that is never '
                "properly closed; remove it, or check whether the file is cut off"
            )

    def _without_blank_tail(self, pieces: Iterator[Lines], keep_bare: bool) -> Iterator[Lines]:
        """Drop the blank lines that end the file, and the rows of bare separators among them."""
        blank = b" \n" if keep_bare else b" \n" + self.separator.encode()
        held: list[Lines] = []
        for line, text in pieces:
            content = len(text) - 1 if text[-2:-1] not in blank else len(text.rstrip(blank))
            end = text.find(b"\n", content) + 1 if content else 0
            if end or sum(len(text) for _, text in held) > limits.MAX_LINE_BYTES:
                yield from held
                held.clear()
            if end:
                yield line, text[:end]
            if end < len(text):
                held.append((line + count_lines(text[:end]), text[end:]))
        if any(text.strip(b" \n") for _, text in held):
            self.warn(f"{self.label}: skipped the rows of empty cells at its end")

    def _parse_once(self, line: int, text: bytes, names: Sequence[str]) -> pa.Table:
        """Several guesses look at the start of a table before it is read."""
        if self._first_piece and self._first_piece[0] == text:
            table = self._first_piece[1]
            if set(names) <= set(table.column_names):
                return table.select(names)
        table = self._parse(line, text, names)
        if line == self._first_line and self.keeps_first_piece:
            self._first_piece = text, table
        return table

    def _parse(self, line: int, text: bytes, names: Sequence[str]) -> pa.Table:
        # Arrow's reading thread may be the last to let go of the buffer, even while Python
        # exits, so the buffer must not be Python's.
        buffer = pa.allocate_buffer(len(text))
        memoryview(buffer).cast("B")[:] = text
        read = pa.csv.ReadOptions(
            column_names=self.names, use_threads=False, block_size=len(text) + 1
        )
        convert = pa.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=names,
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        )
        parse = pa.csv.ParseOptions(
            delimiter=self.separator,
            newlines_in_values=True,
            ignore_empty_lines=len(self.names) > 1,
        )
        try:
            return pa.csv.read_csv(pa.BufferReader(buffer), read, parse, convert)
        except pa.ArrowInvalid as error:
            mended = self._without_blank_rows(line, text)
            if mended == text:
                raise LisampiError(f"cannot read {self.label}: {first_line(error)}") from error
            return self._parse(line, mended, names)

    def _without_blank_rows(self, line: int, text: bytes) -> bytes:
        """Empty the blank rows of the wrong width. Any other such row is an error."""
        lines = text.split(b"\n")
        for row in split_rows(text.decode(), self.separator, line):
            if row.cells and len(row.cells) != len(self.names):
                if any(cell.strip(PADDING + "\x1a") for cell in row.cells):
                    raise LisampiError(
                        f"{self.label}, line {row.line} has {counted(len(row.cells), 'cell')} "
                        f"where the {'header' if self.named else 'first row'} has "
                        f"{len(self.names):,} (it starts {quoted(row.cells[0])}); "
                        "mend or remove this ragged row, or give "
                        f"--separator if {self.separator!r} is the wrong one"
                    )
            elif row.cells:
                continue
            lines[row.line - line] = b""
        return b"\n".join(lines)

    def _locate(
        self, line: int, text: bytes, start: int, shift: Callable[[], int], row: int
    ) -> str:
        rows = split_rows(text.decode(), self.separator, line + shift())
        width = len(self.names)
        lines = [each.line for each in rows if max(len(each.cells), 1) == width]
        return f"{self.label}, line {lines[min(start + row, len(lines) - 1)]}"
