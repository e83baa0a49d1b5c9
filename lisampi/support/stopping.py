"""Signals and the time limit, which ask a fit to stop at a checkpoint."""

import signal
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from lisampi.support.errors import Stopped

T = TypeVar("T")

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# A time limit is usually the scheduler's own, so the checkpoint has to be done before it.
MARGIN_SHARE, LONGEST_MARGIN_SECONDS = 0.1, 60.0


@contextmanager
def interruptible() -> Iterator[None]:
    """For commands without a checkpoint: a signal unwinds them, which removes half-written files.

    A second signal kills.
    """

    def interrupt(_number: int, _frame: object) -> None:
        _handle_signals(signal.SIG_DFL)
        raise KeyboardInterrupt

    _handle_signals(interrupt)
    try:
        yield
    finally:
        _handle_signals(signal.SIG_DFL)


def _handle_signals(handler: Any) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, handler)


class Stopper:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._deadline = float("inf")
        self._signal: str | None = None
        self._at_once = False

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Afterwards they are ignored: one that came during the exit would hide its status."""
        _handle_signals(self._on_signal)
        try:
            yield
        finally:
            _handle_signals(signal.SIG_IGN)

    def limit_time(self, seconds: float) -> None:
        margin = min(MARGIN_SHARE * seconds, LONGEST_MARGIN_SECONDS)
        self._deadline = self._started + seconds - margin

    def reason(self) -> str | None:
        if self._signal:
            return f"received {self._signal}"
        return "reached the time limit" if time.monotonic() > self._deadline else None

    def at_once(self, work: Callable[[], T]) -> T:
        """For work that leaves nothing to save: a signal ends it without waiting.

        The time limit does not, so that every run makes some progress.
        """
        try:
            try:
                self._at_once = True
                self._raise_if_signalled()
                return work()
            finally:
                self._at_once = False
        except BaseException:
            self._raise_if_signalled()  # whatever the interrupted code has made of it
            raise

    @contextmanager
    def shielding(self) -> Iterator[None]:
        """Within `at_once`, for collectives: a signal takes effect only once they are through."""
        was_at_once, self._at_once = self._at_once, False
        try:
            yield
        finally:
            self._at_once = was_at_once
        self._raise_if_signalled()

    def watching(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            self._raise_if_signalled()
            yield item

    def _on_signal(self, number: int, _frame: object) -> None:
        self._signal = signal.Signals(number).name
        if self._at_once:
            self._at_once = False
            raise KeyboardInterrupt  # code that handles bad input lets this through

    def _raise_if_signalled(self) -> None:
        if self._signal:
            raise Stopped(f"received {self._signal}; run the same command with --resume")
