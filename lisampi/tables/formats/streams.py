"""From a file's bytes to whole lines of UTF-8: decompressing, decoding and line ends."""

import codecs
import gzip
import importlib
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import first_line, listed, quoted
from lisampi.tables import limits

Lines = tuple[int, bytes]  # the number of the first line, and lines that each end in \n

_DAMAGE = (  # what the libraries raise for bytes that make no sense
    *(OSError, EOFError, NotImplementedError, UnicodeDecodeError),
    *(zlib.error, zipfile.BadZipFile, pa.ArrowException),
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Python stands a surrogate in for each byte that is not UTF-8. Western text has few such bytes
# in a row, where other scripts have whole words of them.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(
    "[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc98\udc9d]"  # unassigned, or hardly ever used
    "|[\udc80-\udcff]{3}|[\udc80-\udcff][^\0-\x7f]{3}"
)


@contextmanager
def decompressed(path: Path, label: str) -> Iterator[IO[bytes]]:
    """Open a file, unpacking it if its first bytes say that it is compressed."""
    with ExitStack() as stack:
        packing = None
        try:
            stream: Any = stack.enter_context(open(path, "rb"))
            magic = stream.read(10)
            stream.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                packing, stream = "gzip", gzip.GzipFile(fileobj=stream)
            elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
                packing, stream = "zstd", pa.CompressedInputStream(stream, "zstd")
            elif re.match(rb"BZh[1-9]1AY&SY", magic):
                packing, stream = "bzip2", _unpacker("bz2", label).open(stream)
            elif magic.startswith(b"\xfd7zXZ\0"):
                packing, stream = "xz", _unpacker("lzma", label).open(stream)
            elif magic.startswith((b"PK\3\4", b"PK\5\6")):
                packing = "zip"
                stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), label)
            yield stack.enter_context(stream)
        except (*_DAMAGE, getattr(sys.modules.get("lzma"), "LZMAError", OSError)) as error:
            if packing is None:
                raise LisampiError(f"cannot read {label}: {first_line(error)}") from error
            raise LisampiError(
                f"{label} is a cut-off or damaged {packing} file ({first_line(error)}); "
                "copy or download it again"
            ) from error


def _unpacker(module: str, label: str) -> Any:
    """Python can be built without bz2 and lzma, and on clusters often is."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise LisampiError(
            f"{label} is compressed, and this Python was built without {module}; unpack it first"
        ) from None


def _only_member(archive: zipfile.ZipFile, label: str) -> IO[bytes]:
    hidden = re.compile(r"(.*/)?(\.[^/]*|__MACOSX/.*|)")
    members = [name for name in archive.namelist() if not hidden.fullmatch(name)]
    if len(members) != 1:
        raise LisampiError(
            f"{label} is a zip archive of {listed(members) or 'nothing'}, not of one table; "
            "unpack it and name the tables"
        )
    try:
        return archive.open(members[0])
    except (RuntimeError, ValueError) as error:  # a password, or a method that Python lacks
        raise LisampiError(f"cannot unpack {label} ({first_line(error)}); unzip it first") from None


def marked_encoding(start: bytes) -> tuple[str | None, int]:
    """The encoding that a file's first bytes show, and the length of its byte-order mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding, len(mark)
    if re.match(rb"([\t-~]\0){4}", start):
        return "utf-16-le", 0
    if re.match(rb"(\0[\t-~]){4}", start):
        return "utf-16-be", 0
    return None, 0


def read_lines(
    pieces: Iterator[bytes], label: str, warn: Callable[[str], None], line: int = 1
) -> Iterator[Lines]:
    """Cut pieces of a file anew, at the ends of lines. The first of these is `line`."""
    rest = b""
    for piece in with_unix_line_ends(pieces):
        end = piece.rfind(b"\n") + 1
        if len(rest) + (piece.find(b"\n") if end else len(piece)) > limits.MAX_LINE_BYTES:
            raise LisampiError(
                f"{label}, line {line} is longer than the limit of "
                f"{limits.MAX_LINE_BYTES >> 20} MB; check that the file is a table"
            )
        if not end:
            rest += piece
            continue
        text, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
        yield line, text if text.isascii() else _repaired(text, label, line, warn)
        line += count_lines(text)
    if rest:
        yield line, _repaired(rest + b"\n", label, line, warn)


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10))  # faster than bytes.count


def byte_range(path: Path, label: str, start: int, stop: int | None, size: int) -> Iterator[bytes]:
    """Of a file that needs neither unpacking nor decoding, `size` bytes at a time."""
    try:
        with open(path, "rb") as file:
            if start or file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
                file.seek(start)
            end = sys.maxsize if stop is None else stop
            while file.tell() < end and (piece := file.read(min(size, end - file.tell()))):
                yield piece
    except OSError as error:
        raise LisampiError(f"cannot read {label}: {first_line(error)}") from error


def transcoded(path: Path, label: str, encoding: str | None, size: int) -> Iterator[bytes]:
    with decompressed(path, label) as stream:
        piece = stream.read(max(size, 8))
        marked, skip = marked_encoding(piece)
        encoding = marked if skip else encoding or marked
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        piece = piece[skip:]
        while True:
            try:
                yield decoder.decode(piece, final=not piece).encode() if decoder else piece
            except UnicodeError as error:
                raise LisampiError(
                    f"{label} is not {encoding} text throughout ({first_line(error)}); "
                    "give the right --encoding, or save it again as UTF-8"
                ) from None
            if not piece:
                return
            piece = stream.read(size)


def with_unix_line_ends(pieces: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for piece in filter(None, pieces):
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece


def _repaired(text: bytes, label: str, line: int, warn: Callable[[str], None]) -> bytes:
    """Take the bytes that are not UTF-8 as Windows-1252, unless they cannot be Western text."""
    try:
        text.decode()
        return text
    except UnicodeDecodeError:
        decoded = text.decode(errors="surrogateescape")
    if foreign := _NOT_WESTERN.search(decoded):
        line += decoded.count("\n", 0, foreign.start())
        shown = quoted(foreign[0].encode(errors="surrogateescape").hex(" "))
        raise LisampiError(
            f"{label}, line {line}: the bytes {shown} are neither UTF-8 nor Windows-1252 text; "
            "name the encoding, as in --encoding cp1251, gbk, cp932 or cp949"
        )
    warn(f"{label} is not UTF-8, and was read as Windows-1252; if that is wrong, give --encoding")
    return _STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252"), decoded).encode()
