"""One line that shows how a run stands, in a terminal or a notebook."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TextIO

from gtnep_hpc.errors import printable
from gtnep_hpc.run.listener import Listener

if TYPE_CHECKING:
    from rich.console import RenderableType

    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.report.wording import Wording
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.studies.answers import Answer

_REFRESHES_PER_SECOND = 4
_SWEEPING = "Sweeping"


class Display(Listener):
    """A clock, and how far the sweep or the current round is. A job of one task or one question
    also shows its best plan's cost, its bound and its gap."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._activity = "Reading"
        self._done = self._total = 0
        self._wording: Wording | None = None
        self._is_one_task = False
        self._latest: Result | Answer | None = None

    def on_job(self, job: Job) -> None:
        from gtnep_hpc.report.wording import Wording

        if len(job.tasks) + len(job.inquiries) == 1:
            self._activity = "Solving"
            self._wording = Wording(job.first_network)
            self._is_one_task = bool(job.tasks)
        else:
            self._activity = _SWEEPING

    def on_tasks(self, count: int) -> None:
        if self._activity == _SWEEPING:
            self._total += count

    def on_finished(self, record: Record) -> None:
        if self._activity == _SWEEPING:
            self._done += 1

    def on_update(self, result: Result) -> None:
        if self._is_one_task:  # the bounds of a question's tasks are not the question's
            self._latest = result

    def on_round(self, title: str, cases: int) -> None:
        self._activity = title
        self._done, self._total = 0, cases

    def on_cases(self, count: int) -> None:
        self._done += count

    def on_answer(self, answer: Answer) -> None:
        self._latest = answer

    def __str__(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        count = f" {self._done:,}/{self._total:,}" if self._total > 1 else ""
        return printable("  ".join([clock, *self._bounds(), self._activity + count]))

    def _bounds(self) -> Iterator[str]:
        """Those that are known. Not every question's answer has bounds."""
        if not self._wording:
            return
        for name, field in (("cost", "upper_bound"), ("bound", "lower_bound")):
            cost = getattr(self._latest, field, None)
            if cost is not None:
                yield f"{name} {self._wording.money(cost)}"
        gap = getattr(self._latest, "gap", None)
        if gap is not None:
            yield f"gap {100 * gap:.2f} %"

    def shown(self, is_wanted: bool, stream: TextIO | None = None) -> AbstractContextManager[Any]:
        """Show the line until the block ends, by default on standard error. A log file or a pipe
        gets nothing."""
        if not is_wanted:
            return nullcontext()
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            return self._in_notebook(sys.modules["IPython.display"])
        stream = stream or sys.stderr
        if not stream or not stream.isatty():
            return nullcontext()
        from rich.console import Console
        from rich.live import Live

        return Live(
            get_renderable=self._with_bar,
            console=Console(file=stream),
            refresh_per_second=_REFRESHES_PER_SECOND,
            transient=True,
            redirect_stdout=stream is sys.stdout,
        )

    def _with_bar(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        text = Text(str(self), no_wrap=True, overflow="ellipsis")
        if self._activity != _SWEEPING or self._total <= 1:
            return text
        line = Table.grid(padding=(0, 2))
        line.add_row(text, ProgressBar(self._total, self._done, width=40))
        return line

    @contextmanager
    def _in_notebook(self, display: Any) -> Iterator[None]:
        output = display.display({"text/plain": str(self)}, raw=True, display_id=True)
        has_ended = threading.Event()

        def tick() -> None:
            while not has_ended.wait(2 / _REFRESHES_PER_SECOND):
                output.update({"text/plain": str(self)}, raw=True)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            has_ended.set()
            ticker.join()
            output.update({"text/plain": ""}, raw=True)
