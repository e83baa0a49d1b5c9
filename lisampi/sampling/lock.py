"""A lock on a folder that holds across hosts.

`flock` does not: on GPFS, and on Lustre with `localflock`, it succeeds and locks one node. So a job
puts a claim in the folder, an empty file of its own name, and touches it every second. It holds the
lock if it then finds no other claim; of two that arrive together, at least one sees the other.
A claim is void once its process is known to be dead, or nobody has touched it for a while.
No two hosts' clocks are compared.
"""

import os
import random
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path

from lisampi.support.errors import LisampiError
from lisampi.support.files import explaining_write_errors
from lisampi.support.machine import has_ended, process_space

BEAT_SECONDS = 1.0
VOID_AFTER_SECONDS = 15.0
WAIT_SECONDS = 2.0  # for a live claim: a launcher can return before the rank that it killed is gone
POLL_SECONDS = 0.05


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._claim: Path | None = None
        self._released = threading.Event()
        self._touched = 0.0

    def acquire(self) -> None:
        """Makes the folder if need be."""
        started = time.monotonic()
        first_seen: dict[Path, tuple[int, float]] = {}
        while True:
            # A job that ends removes the folder, and may do so between any two of these steps.
            with explaining_write_errors(self._folder):
                self._folder.mkdir(exist_ok=True)
                with suppress(FileNotFoundError):
                    live = [claim for claim in self._others() if _is_live(claim, first_seen)]
                    if live and time.monotonic() - started > WAIT_SECONDS:
                        raise in_use(self._folder, f" from {live[0].name.split('@')[1]}")
                    if not self._others() and self._stake():
                        return
            time.sleep(POLL_SECONDS * random.SystemRandom().uniform(0.5, 1.5))  # breaks ties

    def is_held(self) -> bool:
        """False if this job stood still for so long that another has taken over."""
        if self._claim is not None and time.monotonic() - self._touched > 2 * BEAT_SECONDS:
            self._beat()
        return self._claim is not None

    def check(self) -> None:
        """Call before each use of the folder."""
        if not self.is_held():
            raise LisampiError(
                f"{self._folder} was removed, or taken over by another fit while this one stood "
                "still; if no other is running, run this one again with --resume"
            )

    def release(self) -> None:
        self._released.set()
        claim, self._claim = self._claim, None
        if claim is not None:
            with suppress(OSError):
                claim.unlink()

    def _others(self) -> list[Path]:
        claims = (self._folder / name for name in os.listdir(self._folder))
        return [claim for claim in claims if claim.match("lock@*@*@*@*") and claim != self._claim]

    def _stake(self) -> bool:
        self._claim = self._folder / f"lock@{process_space()}@{os.getpid()}@{secrets.token_hex(4)}"
        self._touched = time.monotonic()
        alone = False
        try:
            self._claim.touch(exist_ok=False)
            alone = not self._others()
        finally:
            if not alone:
                self.release()
        if alone:
            self._released = threading.Event()
            threading.Thread(target=self._keep_beating, args=[self._released], daemon=True).start()
        return alone

    def _keep_beating(self, released: threading.Event) -> None:
        while not released.wait(BEAT_SECONDS):
            self._beat()

    def _beat(self) -> None:
        claim, now = self._claim, time.monotonic()
        try:
            if claim is not None:
                _touch(claim, time.time_ns())
                self._touched = now
        except FileNotFoundError:
            self._claim = None
        except OSError:
            pass  # a passing fault of the file system; a lasting one fails the next write


def in_use(folder: Path, where: str = "") -> LisampiError:
    return LisampiError(
        f"another fit is using {folder}{where}; wait for it, or choose another output"
    )


def shows_beats(path: Path) -> bool:
    """Whether the file system of this file can carry the lock."""
    try:
        before = _last_touch(path)
        _touch(path, before + 2 * 10**9)
        return _last_touch(path) != before
    except OSError:
        return False


def _is_live(claim: Path, first_seen: dict[Path, tuple[int, float]]) -> bool:
    """Whether it has been touched since it was first seen. A void claim is removed."""
    touch, now = _last_touch(claim), time.monotonic()
    first_touch, since = first_seen.setdefault(claim, (touch, now))
    if _has_died_here(claim) or (touch == first_touch and now - since > VOID_AFTER_SECONDS):
        claim.unlink()
        return False
    return touch != first_touch


def _has_died_here(claim: Path) -> bool:
    space, process, _ = claim.name.removeprefix("lock@").rsplit("@", 2)
    return space == process_space() and process.isdecimal() and has_ended(int(process))


def _touch(path: Path, nanoseconds: int) -> None:
    os.utime(path, ns=(nanoseconds, nanoseconds))


def _last_touch(path: Path) -> int:
    try:
        with open(path, "rb") as file:  # NFS answers a bare stat from its cache
            return os.fstat(file.fileno()).st_mtime_ns
    except PermissionError:  # another user's
        return path.stat().st_mtime_ns
