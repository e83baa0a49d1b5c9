"""Finding the files that a user named, and telling their format from their first bytes."""

import glob
import os
import re
import shutil
import stat
import tempfile
import weakref
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import first_line
from lisampi.tables.formats.columnar import Hdf5File, NpzFile, ParquetFile
from lisampi.tables.formats.delimited import DelimitedFile
from lisampi.tables.formats.streams import decompressed, marked_encoding
from lisampi.tables.names import natural_order
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Part, Table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_EXPORT = "save it as CSV or Parquet"
_OTHER_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", _EXPORT),
    (rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0", "a Stata file", "use Stata's export delimited"),
    (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\x02\x03]", "an R data file", "use R's write.csv"),
    (rb"\$FL[23]", "an SPSS file", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _EXPORT),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", _EXPORT),
    (rb"\x93NUMPY", "a single NumPy array", "use numpy.savez with one array for each column"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"(?s).{257}ustar[ \0]", "a tar archive", "unpack it and name the tables"),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", "unpack it and name the tables"),
    (
        rb"PAR1\x15|\x89HDF|PK\x03\x04|\x1f\x8b",
        "a packed file inside a compressed one",
        "unpack it",
    ),
    (rb"(?i)\s*<(!doctype|html|\?xml)", "an HTML or XML page", "download the table as CSV"),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _EXPORT),
    (rb"version https://git-lfs", "a Git LFS pointer", "run git lfs pull"),
)


def open_files(paths: Sequence[str | Path], options: ReadOptions | None = None) -> Table:
    """Open files, or patterns such as part-*.csv, as one table. `-` is standard input."""
    options = options or ReadOptions()
    if not paths:
        raise UsageError("no table was named; give at least one file")
    with ExitStack() as copies:
        parts: list[Part] = []
        stamps: dict[Path, tuple[object, ...]] = {}
        for name in (name for pattern in paths for name in _expand(os.fspath(pattern))):
            label = "standard input" if name == "-" else name if name.isprintable() else ascii(name)
            try:
                path = _rereadable(Path("/dev/stdin" if name == "-" else name), name, copies)
                if (stamp := _stamp(path)) in stamps.values():
                    raise LisampiError(f"{label} is named twice; name each file once")
                stamps[path] = stamp
                parts.append(_open_part(path, label, options))
            except OSError as error:
                raise LisampiError(f"cannot read {label}: {first_line(error)}") from error
        if isinstance(parts[0], DelimitedFile):
            parts[0].keeps_first_block = True
        table = Table(parts, options, check_unchanged=partial(_check_unchanged, stamps))
        weakref.finalize(table, copies.pop_all().close)
    return table


def _expand(pattern: str) -> list[str]:
    if pattern == "-":
        return [pattern]
    if re.match(r"[a-z0-9]+://", pattern):
        raise LisampiError(f"{pattern} is not a local file; download it first")
    pattern = pattern if os.path.lexists(pattern) else os.path.expanduser(pattern)
    if os.path.isdir(pattern):
        example = os.path.join(pattern, "*.csv")
        raise LisampiError(f"{pattern} is a folder; name the files in it, as in '{example}'")
    if os.path.exists(pattern):
        return [pattern]
    if found := sorted(filter(os.path.isfile, glob.glob(pattern)), key=natural_order):
        return found
    fault = "no file matches" if re.search(r"[*?]", pattern) else "there is no file"
    raise LisampiError(f"{fault} {pattern}; check the name and the folder")


def _rereadable(path: Path, name: str, copies: ExitStack) -> Path:
    """The table is read more than once, so a pipe is first copied to a temporary file."""
    mode = os.fstat(0).st_mode if name == "-" else path.stat().st_mode
    if stat.S_ISREG(mode) and name not in ("-", "/dev/stdin"):
        return path
    if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
        raise LisampiError(f"{path} is a terminal or a device, not a table; name a file")
    copy = copies.enter_context(tempfile.NamedTemporaryFile(prefix="lisampi-"))  # noqa: SIM115
    with open(0 if name == "-" else path, "rb", closefd=name != "-") as source:
        try:
            shutil.copyfileobj(source, copy)
            copy.flush()
        except OSError as error:
            raise LisampiError(
                f"cannot copy {path} to {tempfile.gettempdir()}: {first_line(error)}; "
                "set TMPDIR to a folder with more room"
            ) from error
    return Path(copy.name)


def _stamp(path: Path) -> tuple[object, ...]:
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns


def _check_unchanged(stamps: dict[Path, tuple[object, ...]]) -> None:
    for path, stamp in stamps.items():
        if not path.exists() or _stamp(path) != stamp:
            raise LisampiError(
                f"{path} changed while it was being read; run again once it is whole"
            )


def _open_part(path: Path, label: str, options: ReadOptions) -> Part:
    with open(path, "rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1\x15"):
        return ParquetFile(path, label)
    if start == _HDF5:
        return Hdf5File(path, label)
    if start.startswith(b"PK\3\4") and (members := _zip_members(path)):
        if all(member.endswith(".npy") for member in members):
            return NpzFile(path, label)
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise LisampiError(f"{label} is an Excel or OpenDocument workbook; {_EXPORT}")
    with decompressed(path, label) as stream:
        start = stream.read(4096)
    for magic, what, remedy in _OTHER_FORMATS:
        if re.match(magic, start):
            raise LisampiError(f"{label} is {what}, which lisampi does not read; {remedy}")
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    binary = controls > 4 + len(start) // 20 or 2 * start.count(0) > len(start)
    if binary and not (options.encoding or options.separator or marked_encoding(start)[0]):
        raise LisampiError(f"{label} is neither text, Parquet, HDF5 nor .npz; {_EXPORT}")
    return DelimitedFile(path, label, options)


def _zip_members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []  # unpacking it will say what is wrong
