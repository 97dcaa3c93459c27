"""Turning Ctrl-C, SIGTERM and SLURM's warning into an orderly stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@dataclass
class Stop:
    """A request to end the run, and the signal that made it."""

    signal_number: int = 0  # of the first signal; 0 while there is no request
    is_terminated: bool = False  # by SIGTERM, which SIGKILL may follow soon

    def is_requested(self) -> bool:
        return bool(self.signal_number)

    def request(self, signal_number: int) -> None:
        if not self.signal_number:
            self.signal_number = signal_number
        if signal_number == signal.SIGTERM:
            self.is_terminated = True

    def cancel(self) -> None:
        """Request the stop as if Ctrl-C had been pressed."""
        self.request(signal.SIGINT)


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Within this, the stop signals only set the `Stop` that it yields."""
    stop = Stop()

    def handle(number: int, _: FrameType | None) -> None:
        stop.request(number)

    before = {}
    if threading.current_thread() is threading.main_thread():  # no other may set handlers
        before = {number: signal.signal(number, handle) for number in STOP_SIGNALS}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            if handler is None:  # it was not set from Python, and cannot be restored
                handler = signal.SIG_DFL
            signal.signal(number, handler)
