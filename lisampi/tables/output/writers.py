"""Writing a table block by block, as CSV, Parquet or HDF5."""

import gzip
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lisampi.support import files
from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import listed, quoted
from lisampi.tables.buffers import from_numpy, from_texts, is_text, text_bytes, to_numpy, whole

_COMMA, _NEWLINE, _NOTHING, _QUOTE, _APOSTROPHE = from_texts([",", "\n", "", '"', "'"])
_FORMULA = r"^\s*[-+=@]|^[\t\r]"
_NUMBER = r"^\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*$"


class Output(ABC):
    wants_draws = False

    def write(
        self,
        columns: Mapping[str, NDArray],
        kept: pa.Table | None = None,
        draws: NDArray | None = None,
    ) -> None:
        """Append rows: computed columns, then kept ones. `draws` is (draws, rows[, classes])."""
        cells = {name: _as_arrow(np.asarray(values)) for name, values in columns.items()}
        if kept is not None:
            taken = [*cells, "draws"] if self.wants_draws else list(cells)
            if clashes := [name for name in kept.column_names if name in taken]:
                raise LisampiError(
                    f"cannot keep {listed(clashes)}: the output has its own column of that name; "
                    "rename it in the table, or take it out of --keep"
                )
            cells.update(zip(kept.column_names, map(whole, kept.columns), strict=True))
        self._append(cells, draws)

    @abstractmethod
    def _append(self, cells: dict[str, pa.Array], draws: NDArray | None) -> None: ...


@contextmanager
def open_output(path: str | Path) -> Iterator[Output]:
    """The suffix picks the format, and `-` is CSV on standard output.

    A file takes its name only once it is whole.
    """
    if str(path) in ("-", "/dev/stdout"):
        sys.stdout.flush()
        with files.explaining_write_errors(Path("standard output")):
            yield _Csv(sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return
    path = Path(path)
    name = path.name.lower()
    is_stream = path.is_char_device() or path.is_fifo()
    if not name.endswith((".csv", ".csv.gz", ".parquet", ".h5")) and not is_stream:
        raise UsageError(
            f"cannot tell the format of {path}; end the name in .csv, .csv.gz, .parquet or .h5, "
            "or give - for standard output"
        )
    files.check_writable(path)
    with files.replacing(path) as file, ExitStack() as stack:
        if name.endswith(".parquet"):
            yield _Parquet(file, stack)
        elif name.endswith(".h5"):
            yield _Hdf5(file, stack)
        elif name.endswith(".gz"):
            # No name and no time in the header, so equal tables give equal files.
            yield _Csv(stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0)))
        else:
            yield _Csv(file)


def _as_arrow(values: NDArray) -> pa.Array:
    return from_texts(values.tolist()) if values.dtype.kind in "OU" else from_numpy(values)


def _as_text(name: str, cells: pa.Array) -> pa.Array:
    if getattr(cells.type, "extension_name", None) == "arrow.uuid":
        return from_texts([cell and str(cell) for cell in cells.to_pylist()])
    try:
        return cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise LisampiError(
            f"column {quoted(name)} of type {cells.type} cannot be written as text; "
            "write a .parquet file, or take it out of --keep"
        ) from None


class _Csv(Output):
    """Arrow's own writer quotes all text or none, so the cells are joined here."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._started = False

    def _append(self, cells: dict[str, pa.Array], draws: NDArray | None) -> None:
        if not self._started:
            self._started = True
            self._write_rows([_escaped(from_texts([name])) for name in cells])
        self._write_rows(
            [
                _escaped(_as_text(name, column))
                if is_text(column.type) or pa.types.is_dictionary(column.type)
                else _as_text(name, column)
                for name, column in cells.items()
            ]
        )

    def _write_rows(self, columns: list[pa.Array]) -> None:
        rows = pc.binary_join_element_wise(*columns, _COMMA, null_handling="replace")
        text = memoryview(text_bytes(pc.binary_join_element_wise(rows, _NOTHING, _NEWLINE)))
        while text:  # unbuffered standard output may take only a part
            text = text[self._file.write(text) :]


def _escaped(text: pa.Array) -> pa.Array:
    """Keep a spreadsheet from running text as a formula, and quote it where CSV needs that."""
    join, matches = pc.binary_join_element_wise, pc.match_substring_regex
    formula = pc.and_not(matches(text, _FORMULA), matches(text, _NUMBER))
    text = pc.if_else(formula, join(_APOSTROPHE, text, _NOTHING), text)
    in_quotes = join(_QUOTE, pc.replace_substring(text, '"', '""'), _QUOTE, _NOTHING)
    return pc.if_else(matches(text, '[",;\t\r\n]'), in_quotes, text)


class _Parquet(Output):
    def __init__(self, file: Any, stack: ExitStack) -> None:
        self._file, self._stack = file, stack
        self._writer: Any = None

    def _append(self, cells: dict[str, pa.Array], draws: NDArray | None) -> None:
        import pyarrow.parquet

        table = pa.Table.from_arrays(list(cells.values()), list(cells))
        if self._writer is None:
            writer = pyarrow.parquet.ParquetWriter(self._file, table.schema)
            self._writer = self._stack.enter_context(writer)
        self._writer.write_table(table)


class _Hdf5(Output):
    wants_draws = True
    _CHUNK_ROWS = 4096

    def __init__(self, file: Any, stack: ExitStack) -> None:
        import h5py

        self._text = h5py.string_dtype()
        guarded = stack.enter_context(files.deferring_write_errors(file))
        self._file = stack.enter_context(h5py.File(guarded, "w", track_order=True))

    def _append(self, cells: dict[str, pa.Array], draws: NDArray | None) -> None:
        for name, column in cells.items():
            self._extend(name, self._as_numpy(name, column))
        if draws is not None:
            self._extend("draws", draws, axis=1)

    def _as_numpy(self, name: str, column: pa.Array) -> NDArray:
        kind = column.type
        if pa.types.is_floating(kind):
            return to_numpy(column.cast(pa.float64()), np.float64, np.nan)
        if pa.types.is_integer(kind):
            if column.null_count:
                raise LisampiError(
                    f"column {quoted(name)} has missing integers, which HDF5 cannot hold; "
                    "write a .parquet or .csv file"
                )
            unsigned = pa.types.is_unsigned_integer(kind)
            wide = column.cast(pa.uint64() if unsigned else pa.int64())
            return to_numpy(wide, np.uint64 if unsigned else np.int64, 0)
        texts = _as_text(name, column).to_pylist()
        # HDF5 ends a string at a NUL.
        return np.array([(text or "").replace("\0", "") for text in texts], self._text)

    def _extend(self, name: str, values: NDArray, axis: int = 0) -> None:
        """Append along the axis of the rows."""
        # A slash would make a group, so it is escaped as in a URL; the attribute has the name.
        link = name.replace("%", "%25").replace("/", "%2F").replace("\0", "%00")
        link = "%2E" if link == "." else link
        before, rows, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
        if link not in self._file:
            chunks = (min(max(before[0], 1), 64), 256) if before else (self._CHUNK_ROWS,)
            created = self._file.create_dataset(
                link,
                (*before, 0, *after),
                values.dtype,
                maxshape=(None,) * values.ndim,
                chunks=chunks + (1,) * len(after),
            )
            if link != name:
                created.attrs["name"] = name.replace("\0", "")
        dataset = self._file[link]
        start = dataset.shape[axis]
        dataset.resize(start + rows, axis=axis)
        if rows:
            dataset[(slice(None),) * axis + (slice(start, None),)] = values
