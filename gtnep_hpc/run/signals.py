"""Turning Ctrl-C, SIGTERM and SLURM's warning into an orderly stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@dataclass
class Stop:
    """Whether the run has been asked to end, and by which signal."""

    signal_number: int = 0  # the first
    is_terminated: bool = False  # by SIGTERM, which SIGKILL may follow soon

    def is_requested(self) -> bool:
        return bool(self.signal_number)

    def cancel(self) -> None:
        """Request the stop as if Ctrl-C had been pressed."""
        self.signal_number = self.signal_number or signal.SIGINT


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Within this, the stop signals only set the `Stop` that it yields."""
    stop = Stop()

    def handle(number: int, _: FrameType | None) -> None:
        stop.signal_number = stop.signal_number or number
        stop.is_terminated |= number == signal.SIGTERM

    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in STOP_SIGNALS if is_main}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def start_resource_tracker() -> None:
    """Start multiprocessing's helper process deaf to SLURM's warning, which would kill it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        resource_tracker.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
