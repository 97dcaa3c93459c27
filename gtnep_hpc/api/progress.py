"""One line that shows how a running search stands, in a terminal or a notebook."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.network.elements import Network
    from gtnep_hpc.report.wording import Wording
    from gtnep_hpc.run.questions import Watcher

_REFRESHES_PER_SECOND = 4


class ProgressLine:
    """A clock, the best plan's cost, the bound and the gap, and how far the current round is."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._wording: Wording | None = None
        self._latest: object = None
        self._activity, self._done, self._total = "Reading", 0, 0

    def begin(self, network: Network) -> None:
        from gtnep_hpc.report.wording import Wording

        self._wording, self._activity = Wording(network), "Solving"

    def update(self, latest: object) -> None:
        """Take the bounds of a result or an answer, if it has any."""
        self._latest = latest

    def watcher(self) -> Watcher:
        """The callbacks through which a question reports to this line."""
        from gtnep_hpc.run.questions import Watcher

        def on_round(title: str, count: int) -> None:
            self._activity, self._done, self._total = title, 0, count

        def on_done(count: int) -> None:
            self._done += count

        return Watcher(on_round=on_round, on_done=on_done, on_answer=self.update)

    def __str__(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        parts = [f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"]
        for name, field in (("cost", "upper_bound"), ("bound", "lower_bound")):
            if self._wording and (cost := getattr(self._latest, field, None)) is not None:
                parts.append(f"{name} {self._wording.money(cost)}")
        if (gap := getattr(self._latest, "gap", None)) is not None:
            parts.append(f"gap {100 * gap:.2f} %")
        count = f" {self._done:,}/{self._total:,}" if self._total > 1 else ""
        return printable("  ".join([*parts, self._activity + count]))


@contextmanager
def showing_progress(is_wanted: bool = True) -> Iterator[ProgressLine]:
    """Show the line until the block ends. A log file or a pipe gets nothing."""
    line, ipython = ProgressLine(), sys.modules.get("IPython")
    if is_wanted and ipython and hasattr(ipython.get_ipython(), "kernel"):
        with _in_notebook(line, sys.modules["IPython.display"]):
            yield line
    elif is_wanted and sys.stderr and sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(
            get_renderable=lambda: Text(str(line), no_wrap=True, overflow="ellipsis"),
            console=Console(stderr=True),
            refresh_per_second=_REFRESHES_PER_SECOND,
            transient=True,
            redirect_stdout=False,
        ):
            yield line
    else:
        yield line


@contextmanager
def _in_notebook(line: ProgressLine, display: Any) -> Iterator[None]:
    output = display.display({"text/plain": str(line)}, raw=True, display_id=True)
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(2 / _REFRESHES_PER_SECOND):
            output.update({"text/plain": str(line)}, raw=True)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        has_ended.set()
        ticker.join()
        output.update({"text/plain": ""}, raw=True)
