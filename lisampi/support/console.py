"""Notes, warnings and progress, on standard error."""

import sys
import time
import traceback
import warnings
from typing import Any

from lisampi.support.errors import LisampiWarning
from lisampi.support.phrases import duration

FIRST_LOG_LINE_SECONDS = 5.0
LONGEST_LOG_SILENCE_SECONDS = 120.0
_GO_BETWEENS = ("lisampi", "contextlib", "sklearn", "joblib")


def say(message: str) -> None:
    """In one write, unlike `print` under `python -u`: a launcher may misplace half a line."""
    print(f"{message}\n", end="", file=sys.stderr, flush=True)


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet

    def note(self, message: str) -> None:
        if not self.quiet:
            say(message)

    def warn(self, message: str) -> None:
        say(f"Warning: {message}")


class PythonConsole(Console):
    """For callers in Python, who filter warnings in the usual way."""

    def warn(self, message: str) -> None:
        warnings.warn(message, LisampiWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """The stack level of the user's own line, seen from the function that calls this one."""
    depth = 1
    for depth, (frame, _) in enumerate(traceback.walk_stack(sys._getframe(1)), 1):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _GO_BETWEENS:
            return depth
    return depth


class Progress:
    """A bar on a terminal; in a log, plain lines at growing intervals."""

    def __init__(self, console: Console, label: str, total: int | None, done: int = 0) -> None:
        self._console, self._label, self._total, self._initial = console, label, total, done
        self._started = time.monotonic()
        self._next_line = FIRST_LOG_LINE_SECONDS
        self._bar: Any = None
        if not console.quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}, {remaining} left" if total else "{desc}: {n:,} rows"
            self._bar = tqdm(desc=label, total=total, initial=done, bar_format=layout, leave=False)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int) -> None:
        elapsed = time.monotonic() - self._started
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif elapsed >= self._next_line and done > self._initial:
            self._next_line = elapsed + min(elapsed, LONGEST_LOG_SILENCE_SECONDS)
            if self._total:
                left = elapsed * (self._total - done) / (done - self._initial)
                state = f"{done / self._total:.0%}, about {duration(left)} left"
            else:
                state = f"{done:,} rows"
            self._console.note(f"{self._label}: {state}")
