"""Parquet and Feather. A few of their bytes can stand for very many, so expansion is bounded."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import size
from lisampi.tables import limits
from lisampi.tables.buffers import is_text
from lisampi.tables.formats.libraries import explaining_damage
from lisampi.tables.table import WHOLE, Batch, Part, Span

_FEWEST_DELTA_ROWS = 64


class _ArrowFile(Part):
    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label, self._file_bytes = path, label, path.stat().st_size

    def _describe(self, schema: pa.Schema) -> None:
        self._stored_names = schema.names
        super().__init__(self.label, schema.names, schema.types)

    @abstractmethod
    def _records(self, stored: list[str], span: Span) -> Iterator[pa.RecordBatch]: ...

    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        return self._read_span(names, WHOLE)

    def _read_span(self, names: Sequence[str], span: Span) -> Iterator[Batch]:
        stored = {name: self._stored_names[self.positions[name]] for name in names}
        start, text_bytes, long_bytes = span.start, 0, 0
        for record in self._records(list(stored.values()), span):
            widths = [_cell_bytes(column) for column in record.columns]
            text_bytes += sum(total for total, _ in widths)
            long_bytes += sum(n for n, _ in widths if n > limits.LONG_CELL_BYTES * len(record))
            self._check_expansion(text_bytes, limits.MAX_EXPANSION)
            self._check_expansion(long_bytes, limits.MAX_LONG_EXPANSION)
            self._check_rows(start + len(record))
            step = _rows_within_bounds(len(names), sum(longest for _, longest in widths))
            for piece in (record.slice(i, step) for i in range(0, len(record), step)):
                columns = {name: piece.column(own) for name, own in stored.items()}
                yield self.batch_from(start, columns, len(piece))
                start += len(piece)

    def _check_expansion(self, expanded_bytes: int, most: int) -> None:
        if expanded_bytes > max(limits.SMALL_EXPANSION, most * self._file_bytes):
            raise self._too_dense(f"over {size(expanded_bytes)}")

    def _check_rows(self, rows: int) -> None:
        if rows > max(limits.SMALL_EXPANSION_ROWS, limits.MAX_ROWS_A_BYTE * self._file_bytes):
            raise self._too_dense(f"{rows:,} rows")

    def _too_dense(self, what: str) -> LisampiError:
        return LisampiError(
            f"{self.label} expands from {self._file_bytes:,} bytes to {what}, which is past the "
            "limit; leave out columns of long text, or if it is a real table, save it as CSV"
        )


class ParquetFile(_ArrowFile):
    def __init__(self, path: Path, label: str) -> None:
        super().__init__(path, label)
        self._cell_bounds: dict[Span, dict[str, int]] = {}
        with self._open() as file:
            self._describe(file.schema_arrow)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            self._group_starts = [0, *accumulate(group.num_rows for group in groups)]
        rows = self._group_starts[-1]
        self._check_rows(rows)
        self._check_expansion(rows * len(self.names), limits.MAX_EXPANSION)  # a byte a cell

    def boundary_near(self, share: float) -> int | None:
        """The first row of a row group."""
        rows = self._group_starts[-1]
        nearest = min(self._group_starts, key=lambda start: abs(start - share * rows))
        return None if nearest == rows else nearest

    @contextmanager
    def _open(self, **options: Any) -> Iterator[Any]:
        import pyarrow.parquet

        with explaining_damage(self.label, "Parquet"), pa.OSFile(bytes(self._path)) as source:
            # Without a buffer size, Arrow reads whole row groups, which can be whole files.
            options |= {"buffer_size": 1 << 16, "pre_buffer": False}
            yield pyarrow.parquet.ParquetFile(source, **options)

    def _records(self, stored: list[str], span: Span) -> Iterator[pa.RecordBatch]:
        stop = math.inf if span.stop is None else span.stop
        groups = [i for i, row in enumerate(self._group_starts[:-1]) if span.start <= row < stop]
        bounds = self._cell_bounds.setdefault(span, {})
        bounds |= self._bound_cells({name for name in stored if name not in bounds}, groups)
        step = _rows_within_bounds(len(stored), sum(bounds[name] for name in stored))
        with self._open() as file:
            for record in file.iter_batches(step, groups, stored, use_threads=False):
                record.validate(full=True)
                yield record

    def _bound_cells(self, stored: set[str], groups: list[int]) -> dict[str, int]:
        """How large a cell of each text column can be, found before any is expanded."""
        bounds = dict.fromkeys(stored, 0)
        with self._open() as file:
            leaves = [(i, leaf) for i, leaf in enumerate(file.schema) if leaf.path in stored]
            texts = {i: leaf.path for i, leaf in leaves if leaf.physical_type == "BYTE_ARRAY"}
        if texts:
            with self._open(read_dictionary=list(texts.values())) as file:
                for i, name in texts.items():
                    found = (self._cell_bound(file, group, i, name) for group in groups)
                    bounds[name] = max(found, default=0)
        return bounds

    def _cell_bound(self, file: Any, group: int, column: int, name: str) -> int:
        chunk = file.metadata.row_group(group).column(column)
        unpacked = chunk.total_uncompressed_size
        mean = unpacked // max(chunk.num_values, 1)
        squeezed = unpacked > limits.MAX_PAGE_EXPANSION * chunk.total_compressed_size
        if mean > limits.MAX_LINE_BYTES or (squeezed and unpacked > limits.SMALL_EXPANSION):
            raise self._too_dense(f"over {size(unpacked)}")
        if any(encoding.startswith("DELTA") for encoding in chunk.encodings):
            # Each cell may repeat the one before, and only decoding them all would tell.
            return max(mean, min(unpacked, limits.BATCH_BYTES // _FEWEST_DELTA_ROWS))
        # The first row brings with it the dictionary, any entry of which may fill every row.
        first = next(file.iter_batches(1, [group], [name], use_threads=False), None)
        return max(mean, _cell_bytes(first.column(0))[1] if first else 0)


class FeatherFile(_ArrowFile):
    """Also Arrow's IPC file and stream, which Feather 2 is another name for."""

    def __init__(self, path: Path, label: str) -> None:
        super().__init__(path, label)
        with self._open() as (schema, _):
            self._describe(schema)

    @contextmanager
    def _open(self, fields: Sequence[int] = ()) -> Iterator[tuple[pa.Schema, Any]]:
        with explaining_damage(self.label, "Feather"), pa.OSFile(bytes(self._path)) as source:
            start = source.read(4)
            source.seek(0)
            options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=sorted(fields))
            if start == b"FEA1":
                import pyarrow.feather

                table = pyarrow.feather.read_table(source)
                yield table.schema, table.to_batches()
            elif start == b"ARRO":
                file = pa.ipc.open_file(source, options=options)
                yield file.schema, map(file.get_batch, range(file.num_record_batches))
            else:
                stream = pa.ipc.open_stream(source, options=options)
                yield stream.schema, stream

    def _records(self, stored: list[str], span: Span) -> Iterator[pa.RecordBatch]:
        wanted = set(stored)
        fields = [i for i, name in enumerate(self._stored_names) if name in wanted]
        with self._open(fields) as (_, records):
            for record in records:
                record.validate(full=True)
                yield record.select(stored)


def _rows_within_bounds(columns: int, row_bytes: int) -> int:
    return max(1, min(limits.block_rows(columns), limits.BATCH_BYTES // max(row_bytes, 1)))


def _cell_bytes(cells: pa.Array) -> tuple[int, int]:
    """The bytes of a column's text once it is spelt out, and of the longest cell it could hold."""
    coded = pa.types.is_dictionary(cells.type)
    texts = cells.dictionary if coded else cells
    if not is_text(texts.type):
        return 0, 0
    views = texts.type in (pa.string_view(), pa.binary_view())
    lengths = pc.binary_length(texts.cast(pa.large_binary()) if views else texts)
    total = pc.sum(lengths.take(cells.indices) if coded else lengths).as_py() or 0
    # Text that is already spelt out grows no further, so its mean is what counts.
    return total, (pc.max(lengths).as_py() or 0) if coded else total // max(len(cells), 1)
