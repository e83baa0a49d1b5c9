"""Files that a killed job or a full disk never leaves half of, and that a fork can share."""

import errno
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from lisampi.support.errors import LisampiError


def check_writable(path: Path) -> None:
    """Fail now, not after hours of work, if `path` cannot be written."""
    if path.is_dir():
        raise LisampiError(f"{path} is a folder; give the name of a file to write")
    if not path.parent.is_dir():
        raise LisampiError(f"the folder {path.parent} does not exist; create it or choose another")
    if not _is_device_or_pipe(path):
        with explaining_write_errors(path), tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(b"\0")


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a message about writing `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free some space or write to another disk" if full else "choose another folder"
        raise LisampiError(f"cannot write {path}: {error.strerror or error}; {remedy}") from error


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that takes the name `path` only once it is whole and on disk.

    It is written in the folder `scratch` (by default beside `path`), on the same file system.
    """
    if _is_device_or_pipe(path):
        with explaining_write_errors(path), open(path, "wb") as stream:
            yield stream
        return
    partial = (scratch or path.parent) / f".{path.name[:200]}.{os.getpid()}.partial"
    try:
        with explaining_write_errors(path):
            with open(partial, "w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, path)
            _sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def deferring_write_errors(file: BinaryIO) -> Iterator[io.RawIOBase]:
    """For HDF5, which can crash when it closes a file after a failed write.

    Writes to the yielded file never fail; the first error is raised when the block ends.
    """
    guarded = _GuardedFile(file.fileno(), "r+", closefd=False)
    try:
        yield guarded
    finally:
        if guarded.error is not None:
            raise guarded.error


class _GuardedFile(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


class SharedFile(io.RawIOBase):
    """A file to read that keeps its own position. The system's is shared with forked children."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file, self._position = io.FileIO(path), 0

    def fileno(self) -> int:
        return self._file.fileno()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += os.fstat(self.fileno()).st_size
        self._position = offset + self._position * (whence == os.SEEK_CUR)
        return self._position

    def readinto(self, buffer: Any) -> int:
        whole = rest = memoryview(buffer).cast("B")
        while rest and (count := os.preadv(self.fileno(), [rest], self._position)):
            rest, self._position = rest[count:], self._position + count
        return len(whole) - len(rest)

    def close(self) -> None:
        if file := vars(self).get("_file"):  # it lacks one if it could not be opened
            file.close()
        super().close()


def _is_device_or_pipe(path: Path) -> bool:
    # Renaming over /dev/null or a named pipe would destroy it.
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


def _sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass  # some network file systems cannot sync a folder; the file itself is synced
