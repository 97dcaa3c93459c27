"""The dashboard's page of live bounds. It runs in the scheduler, fed by the workers' events.

Dask's own pages need Bokeh, which takes a second to load. So a scheduler starts without them, and
they are added here when somebody first asks for one.
"""

from __future__ import annotations

from typing import Any

from distributed import Scheduler, SchedulerPlugin
from tornado import template, web

from gtnep_hpc.run.worker import node_name
from gtnep_hpc.store.record import RUNNING, Record

TOPIC = "gtnep"
_PAGE = "bounds"
_MOST_ROWS = 2000
_TEMPLATE = template.Template(
    """<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="3">
<title>Bounds: {{ name }}</title><link rel="icon" href="data:,">
<style>body{font:15px system-ui,sans-serif;margin:2rem;color:#1d2733}
td,th{padding:.3rem .9rem;text-align:right;border-bottom:1px solid #dde3ea}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
td:nth-child(-n+4),th:nth-child(-n+4){text-align:left}.running{background:#eaf3fc}</style>
<h1>{{ name }}</h1><p>{{ running }} running, {{ ended }} ended, {{ waiting }} waiting.
<a href="status">Dask's own pages</a></p>
<table><tr><th>Task<th>State<th>Status<th>Node<th>Lower bound<th>Best plan<th>Gap<th>Seconds
<th>Parts
{% for row in rows %}<tr class="{{ row['state'] }}"><td>{{ row['task'] }}<td>{{ row['state'] }}
<td>{{ row['status'] }}<td>{{ row['host'] }}<td>{{ show(row['lower_bound'], ',.2f') }}
<td>{{ show(row['upper_bound'], ',.2f') }}<td>{{ show(row['gap'], '.2%') }}
<td>{{ show(row['seconds'], ',.0f') }}<td>{{ row['parts'] }}{% end %}</table></html>"""
)


def live_row(record: Record) -> dict[str, Any]:
    """What the page shows of a task, as an event for the topic `TOPIC`."""
    names = ("status", "lower_bound", "upper_bound", "gap", "seconds")
    return {
        "key": record.key,
        "task": record.result.label,
        "state": record.state,
        "host": record.host,
        "parts": record.parts_text,
        **{name: getattr(record.result, name) for name in names},
    }


class LiveBounds(SchedulerPlugin):
    """A scheduler plugin that keeps each task's latest row, and serves them as a page."""

    name = "gtnep-bounds"

    def __init__(self, job_name: str) -> None:
        self.task_count = 0
        self._job_name = job_name
        self._rows: dict[str, dict[str, Any]] = {}

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        scheduler.http_application.add_handlers(".*", [(f"/{_PAGE}", _Page, {"bounds": self})])
        scheduler.http_application.add_application(_DaskPages(scheduler))

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC:
            self._rows.pop(msg["key"], None)  # so that the latest rows come last
            self._rows[msg["key"]] = msg

    def html(self) -> bytes:
        """The page. If there are too many rows, it has those that run and the latest others."""
        rows = sorted(self._rows.values(), key=lambda row: row["state"] == RUNNING)
        running = sum(row["state"] == RUNNING for row in rows)
        return _TEMPLATE.generate(
            name=self._job_name,
            rows=sorted(rows[-_MOST_ROWS:], key=lambda row: (row["state"] != RUNNING, row["task"])),
            running=running,
            ended=len(rows) - running,
            waiting=max(self.task_count - len(rows), 0),
            show=_cell,
        )


def _cell(value: float | None, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style)


def expect_tasks(count: int, dask_scheduler: Any) -> None:
    dask_scheduler.plugins[LiveBounds.name].task_count += count


def page_address(dask_scheduler: Any) -> tuple[str, str]:
    """The node that serves the page, and its URL there."""
    return node_name(), f"http://127.0.0.1:{dask_scheduler.http_server.port}/{_PAGE}"


class _DaskPages(web.Application):
    """An application that serves nothing. When it is first asked for a page, it adds Dask's own
    application, which the scheduler then asks next."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._is_added = False

    def find_handler(self, request: Any, **options: Any) -> Any:
        if not self._is_added:
            from distributed.dashboard.scheduler import connect

            scheduler = self._scheduler
            connect(scheduler.http_application, scheduler.http_server, scheduler)
            self._is_added = True
        return super().find_handler(request, **options)


class _Page(web.RequestHandler):
    def initialize(self, bounds: LiveBounds) -> None:
        self._bounds = bounds

    def get(self) -> None:
        self.write(self._bounds.html())
