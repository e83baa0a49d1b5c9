"""Telling a file's format from its first bytes."""

import re
import zipfile
from pathlib import Path

from lisampi.support.errors import LisampiError
from lisampi.tables.formats.streams import decompressed, marked_encoding
from lisampi.tables.options import ReadOptions

_SAVE = "save it as CSV or Parquet"
_READ = {
    "Parquet": rb"PAR1\x15",
    "Feather": rb"ARROW1|FEA1|\xff{4}(?s:..)\0\0\x10\0\0\0",
    "HDF5": rb"\x89HDF\r\n\x1a\n",
    ".npy": rb"\x93NUMPY",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{0,200}SPSS PORT FILE.{200,500}SPSSPORT",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "R": rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}",
}
_REFUSED = (
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalog of value labels", "name the .sas7bdat beside it"),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "import it in SAS with PROC CIMPORT"),
    (rb"MATLAB \d", "a MATLAB file", _SAVE),
    (rb"\x80[\x02-\x05]", "a Python pickle", _SAVE),
    (rb"SQLite format 3|(?s:.{8})DUCK\x40\0", "an SQLite or DuckDB database", _SAVE),
    (rb"ORC[\0-\x1f]{2}|Obj\x01", "an ORC or Avro file", _SAVE),
    (rb"%PDF-", "a PDF document", _SAVE),
    (rb"(?s).{257}ustar[ \0]", "a tar archive", "unpack it and name the tables"),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", "unpack it and name the tables"),
    (rb"PK\x03\x04|\x1f\x8b", "a packed file inside a compressed one", "unpack it"),
    (rb"(?i)\s*<(!doctype|html|\?xml|table)", "an HTML or XML page", "download the table as CSV"),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _SAVE),
    (rb"%%MatrixMarket", "a Matrix Market file", _SAVE),
    (rb"(?i)(%[^\n]*\n|\s)*@relation\s", "an ARFF file", _SAVE),
    (rb"version https://git-lfs", "a Git LFS pointer", "run git lfs pull"),
)
_LIBSVM_LINE = re.compile(rb"[-+\d.,eE]+(\s+qid:\d+)?(\s+\d+:[-+\d.eE]+)*\s*(#.*)?")
_CLOCK = re.compile(rb"([01]?\d|2[0-4]):[0-5]\d")


def format_of(path: Path, label: str, options: ReadOptions) -> tuple[str, bool]:
    """The format ("text" if delimited), and whether the file is a compressed copy of it."""
    with open(path, "rb") as file:
        own_start = file.read(8)
    if own_start.startswith(b"PK\3\4") and (members := _zip_members(path)):
        if all(member.endswith(".npy") for member in members):
            return ".npz", False
        if "[Content_Types].xml" in members or "mimetype" in members:
            return "Excel", False
    with decompressed(path, label) as stream:
        start = stream.read(4096)
    packed = not start.startswith(own_start)
    for name, signature in _READ.items():
        if re.match(signature, start):
            return name, packed
    _check_is_text(start, label, options)
    return "text", packed


def _check_is_text(start: bytes, label: str, options: ReadOptions) -> None:
    for signature, what, remedy in _REFUSED:
        if re.match(signature, start):
            raise LisampiError(f"{label} is {what}, which lisampi does not read; {remedy}")
    if options.separator is None and _is_libsvm(start):
        raise LisampiError(
            f"{label} is in the sparse libsvm (SVMlight) format, which lisampi does not read; "
            f"load it with sklearn.datasets.load_svmlight_file, and {_SAVE}"
        )
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    binary = controls > 4 + len(start) // 20 or 2 * start.count(0) > len(start)
    if binary and not (options.encoding or options.separator or marked_encoding(start)[0]):
        raise LisampiError(f"{label} is neither text nor in a format that lisampi reads; {_SAVE}")


def _is_libsvm(start: bytes) -> bool:
    """Lines such as `1 5:37 9:2`, unless every pair could be a time of day."""
    text = start if len(start) < 4096 else start.rpartition(b" ")[0]  # it ends within a pair
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(b"#")]
    pairs = [re.findall(rb"\d+:\S+", line) for line in lines]
    times = len({*map(len, pairs)}) == 1 and all(_CLOCK.fullmatch(p) for own in pairs for p in own)
    return any(pairs) and all(map(_LIBSVM_LINE.fullmatch, lines)) and not times


def _zip_members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []  # unpacking it will say what is wrong
