"""The folder in which rank 0 keeps a fit's draws until the store is safe.

The journal only ever grows. A checkpoint is a small manifest, replaced atomically, that says how
much of the journal is whole; whatever lies beyond is dropped on resuming.
"""

import errno
import fcntl
import json
import os
import struct
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lisampi.parallel.comm import Bytes
from lisampi.sampling import lock
from lisampi.sampling.records import DRAWS, HEADER_BYTES, STATE, Header, Label, Record
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError
from lisampi.support.files import explaining_write_errors, replacing

CHECKPOINT_VERSION = 2


class Manifest(NamedTuple):
    spec: Specification
    journal_bytes: int
    sample_seconds: float


class Entry(NamedTuple):
    offset: int
    record_bytes: int
    label: Label


@dataclass
class Contents:
    """The records of draws in order, by task and tier; and each task's latest state."""

    draws: dict[tuple[int, int], list[Entry]] = field(default_factory=lambda: defaultdict(list))
    states: dict[int, Entry] = field(default_factory=dict)
    partitions: Entry | None = None


def _locked_by_another(descriptor: int) -> bool:
    """Takes the file's lock if it is free."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)  # others: a file system without locks
    return False


class Checkpoint:
    def __init__(self, store_path: Path) -> None:
        self.folder = store_path.with_name(store_path.name + ".checkpoint")
        self.length = 0
        self._manifest = self.folder / "manifest.json"
        self._journal = self.folder / "journal"
        self._descriptor: int | None = None
        self._lock = lock.FolderLock(self.folder)

    @property
    def exists(self) -> bool:
        return self._manifest.exists()

    def manifest(self) -> Manifest:
        with self._explaining_damage():
            saved = json.loads(self._manifest.read_bytes())
            if saved["version"] != CHECKPOINT_VERSION:
                raise ValueError("another version of lisampi wrote it")
            spec = Specification.from_json(saved["description"])
            return Manifest(spec, int(saved["journal_bytes"]), float(saved["seconds"]))

    def lock(self) -> None:
        """Keep a second job from writing the same store.

        Where `flock` reaches, it answers at once, and also protects a job that is suspended.
        """
        deadline = time.monotonic() + lock.WAIT_SECONDS
        while not self._try_flock():
            if time.monotonic() > deadline:
                raise lock.in_use(self.folder)
            time.sleep(lock.POLL_SECONDS)
        self._lock.acquire()
        with explaining_write_errors(self.folder):
            # A job on another host may have ended meanwhile, and removed that journal.
            if not (self._journal.exists() and os.path.samefile(self._file, self._journal)):
                self.close()
                self.lock()

    def _try_flock(self) -> bool:
        # A job that ends removes the folder, and may do so between any two of these steps.
        with explaining_write_errors(self.folder), suppress(FileNotFoundError), ExitStack() as undo:
            self.folder.mkdir(exist_ok=True)
            descriptor = os.open(self._journal, os.O_RDWR | os.O_CREAT, 0o666)
            undo.callback(os.close, descriptor)
            if not _locked_by_another(descriptor) and os.path.samefile(descriptor, self._journal):
                undo.pop_all()
                self._descriptor = descriptor
        return self._descriptor is not None

    @property
    def _file(self) -> int:
        assert self._descriptor is not None
        return self._descriptor

    def begin(self, resumed: Manifest | None) -> None:
        self.length = resumed.journal_bytes if resumed else 0
        with self._explaining_damage():
            if not 0 <= self.length <= os.fstat(self._file).st_size:
                raise ValueError("its journal is cut short")
        # Damage should show now, not when the store is written after hours of sampling.
        for entries in self.contents().draws.values():
            for entry in entries:
                self.read(entry)
        self._lock.check()
        with explaining_write_errors(self.folder):
            if resumed is None:
                self._manifest.unlink(missing_ok=True)
            os.ftruncate(self._file, self.length)
            self._remove_partial_files()

    def write_ahead(self, offset: int, piece: Bytes) -> None:
        """Write `offset` bytes past the journal's end; the caller then adds to `length`."""
        self._lock.check()
        with explaining_write_errors(self.folder):
            done = 0
            while done < len(piece):
                done += os.pwrite(self._file, piece[done:].data, self.length + offset + done)

    def append(self, record: Record) -> None:
        data = record.to_bytes()
        self.write_ahead(0, np.frombuffer(data, np.uint8))
        self.length += len(data)

    def commit(self, spec: Specification, sample_seconds: float) -> None:
        manifest = {
            "version": CHECKPOINT_VERSION,
            "description": spec.to_json(),
            "journal_bytes": self.length,
            "seconds": sample_seconds,
        }
        with explaining_write_errors(self.folder):
            os.fsync(self._file)
        self._lock.check()
        with replacing(self._manifest) as file:
            file.write(json.dumps(manifest).encode())

    def contents(self) -> Contents:
        contents, offset = Contents(), 0
        with self._explaining_damage():
            while offset < self.length:
                label, size, _ = Header.parse(os.pread(self._file, HEADER_BYTES, offset))
                if label.kind == DRAWS:
                    contents.draws[label.task, label.tier].append(Entry(offset, size, label))
                elif label.kind == STATE:
                    contents.states[label.task] = Entry(offset, size, label)
                else:
                    contents.partitions = Entry(offset, size, label)
                offset += size
            if offset != self.length:
                raise ValueError("a record runs past the journal's end")
        return contents

    def read(self, entry: Entry) -> Record:
        self._lock.check()
        with self._explaining_damage():
            return Record.parse(os.pread(self._file, entry.record_bytes, entry.offset))

    def discard(self) -> None:
        if self._lock.is_held():
            self._manifest.unlink(missing_ok=True)

    def close(self) -> None:
        """Remove the folder too, unless it holds a checkpoint."""
        if self._descriptor is None:
            return
        if self._lock.is_held() and not self.exists:
            self._remove_partial_files()
            self._journal.unlink(missing_ok=True)
        self._lock.release()
        os.close(self._descriptor)
        self._descriptor = None
        with suppress(OSError):
            self.folder.rmdir()

    def _remove_partial_files(self) -> None:
        for left_by_killed_job in self.folder.glob(".*.partial"):
            left_by_killed_job.unlink()

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, OverflowError, struct.error) as error:
            raise LisampiError(
                f"the checkpoint {self.folder} cannot be used ({error}); remove it to start afresh"
            ) from error
