"""A sweep's log. The commands print it; in Python it is the logger `gtnep_hpc.sweep`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.store.record import Record

import logging
import re
import time

LOG = logging.getLogger("gtnep_hpc.sweep")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ")


def stamped(line: str) -> str:
    """The line with the local time in front, unless it has one."""
    return line if _STAMP.match(line) else f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}"


@dataclass(frozen=True)
class Listener:
    """Whom to tell how a run is going."""

    on_round: Callable[[int], None] = lambda count: None  # how many tasks are about to run
    on_finished: Callable[[Record], None] = lambda record: None
    on_update: Callable[[Result], None] = lambda result: None  # a running task's bounds
    on_part: Callable[[Record], None] = lambda record: None  # a part has finished, or split
