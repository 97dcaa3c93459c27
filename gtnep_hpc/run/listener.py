"""A sweep's log. The commands print it; in Python it is the logger `gtnep_hpc.sweep`."""

from __future__ import annotations

import logging
import re
import time

LOG = logging.getLogger("gtnep_hpc.sweep")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ")


def stamped(line: str) -> str:
    """The line with the local time in front, unless it has one."""
    return line if _STAMP.match(line) else f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}"
