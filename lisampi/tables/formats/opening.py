"""Opening the files that a user named as one table."""

import os
import shutil
import stat
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import first_line
from lisampi.tables import limits
from lisampi.tables.formats.arrow_files import FeatherFile, ParquetFile
from lisampi.tables.formats.delimited import DelimitedFile
from lisampi.tables.formats.finding import find_files
from lisampi.tables.formats.hdf5 import Hdf5File
from lisampi.tables.formats.joining import join_parts
from lisampi.tables.formats.numpy_files import NpyFile, NpzFile
from lisampi.tables.formats.r_data import read_r_file
from lisampi.tables.formats.signatures import format_of
from lisampi.tables.formats.statistical import PACKAGES, StatisticalFile
from lisampi.tables.formats.streams import decompressed
from lisampi.tables.formats.workbooks import Sheet
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Part, Stamp, Table, stamp_of

_TYPED: dict[str, Callable[[Path, str], Part]] = {
    "Parquet": ParquetFile,
    "Feather": FeatherFile,
    "HDF5": Hdf5File,
    ".npy": NpyFile,
    ".npz": NpzFile,
}


def open_files(paths: Sequence[str | Path], options: ReadOptions | None = None) -> Table:
    """Open files, folders, or patterns such as part-*.csv, as one table. `-` is standard input."""
    options = options or ReadOptions()
    found = find_files(paths)
    with ExitStack() as copies:
        parts: list[Part] = []
        stamps: dict[Stamp, Path] = {}
        for name in found.paths:
            label = "standard input" if name == "-" else name if name.isprintable() else ascii(name)
            try:
                path = _rereadable(name, label, copies)
                if (stamp := stamp_of(path)) in stamps:
                    raise LisampiError(f"{label} is named twice; name each file once")
                stamps[stamp] = path
                parts.append(
                    _open_part(path, label, options, copies, is_copy=path != Path(name).absolute())
                )
            except OSError as error:
                raise LisampiError(f"cannot read {label}: {first_line(error)}") from error
        if isinstance(parts[0], DelimitedFile):
            parts[0].keeps_first_piece = True
        parts[0].warnings[:0] = found.warnings
        table = join_parts(parts, found)
        table.options, table.stamps = options, {path: stamp for stamp, path in stamps.items()}
        weakref.finalize(table, copies.pop_all().close)
    return table


def _open_part(
    path: Path, label: str, options: ReadOptions, copies: ExitStack, is_copy: bool
) -> Part:
    kind, packed = format_of(path, label, options)
    if kind == "text":
        part: Part = DelimitedFile(path, label, options, divisible=not packed)
    else:
        part = _open_typed(path, label, kind, packed, options, copies)
    if not is_copy and (kind == "text" or (kind in _TYPED and not packed)):
        part.shared_path = path
    return part


def _open_typed(
    path: Path, label: str, kind: str, packed: bool, options: ReadOptions, copies: ExitStack
) -> Part:
    if packed:  # the libraries must be able to seek
        with decompressed(path, label) as stream:
            path = _copy(_pieces(stream), label, copies)
    if kind == "Excel":
        sheet = Sheet(path, label, options)
        return sheet.as_part(_copy(sheet.lines(), label, copies))
    if kind == "R":
        return read_r_file(path, label, options)
    if kind in PACKAGES:
        return StatisticalFile(path, label, kind, options)
    return _TYPED[kind](path, label)


def _rereadable(name: str, label: str, copies: ExitStack) -> Path:
    """The table is read more than once, so a pipe is first copied to a temporary file."""
    mode = os.fstat(0).st_mode if name == "-" else os.stat(name).st_mode
    if stat.S_ISREG(mode) and name not in ("-", "/dev/stdin"):
        return Path(name).absolute()
    if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
        raise LisampiError(f"{label} is a terminal or a device, not a table; name a file")
    with open(0 if name == "-" else name, "rb", closefd=name != "-") as source:
        return _copy(_pieces(source), label, copies)


def _pieces(stream: IO[bytes]) -> Iterable[bytes]:
    return iter(partial(stream.read, limits.TEXT_BLOCK_BYTES), b"")


def _copy(pieces: Iterable[bytes], label: str, copies: ExitStack) -> Path:
    """The copy is closed at once, since a table may have more parts than a process has handles."""
    folder = tempfile.mkdtemp(prefix="lisampi-")
    copies.callback(_remove, folder, os.getpid())
    path = Path(folder, "copy")
    with open(path, "wb", buffering=0) as file:
        for piece in pieces:
            try:
                while piece:
                    piece = piece[file.write(piece) :]
            except OSError as error:
                raise LisampiError(
                    f"cannot copy {label} to {tempfile.gettempdir()}: {first_line(error)}; "
                    "set TMPDIR to a folder with more room"
                ) from error
    return path


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # not a forked child
        shutil.rmtree(folder, ignore_errors=True)
