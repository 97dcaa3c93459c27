"""Messages from a sweep to its keeper: that it has started, that it lives, and why it ended.

They travel as marked lines on standard output, which srun carries across nodes. So they
arrive while the shared file system is down, and no matter which exit status srun reports.
"""

from __future__ import annotations

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from enum import StrEnum, auto

# The keeper sets this variable for its sweep, to one of the two values below it.
VARIABLE = "GTNEP_KEEPER"
MAY_SHRINK = "may-shrink"
FIXED = "fixed"

# The mark is followed by one of the two words below it, or by a `RunOutcome` in JSON.
MARK = "\x1egtnep "
STARTED = "started"
ALIVE = "alive"

_HEARTBEAT_SECONDS = 5.0


class Cause(StrEnum):
    """The reasons for which a run can end."""

    FINISHED = auto()  # error rows or not: another run would add nothing
    FAILED = auto()  # bad input, or a lasting fault of the disk
    CANCELLED = auto()
    STOPPED = auto()  # by a signal, with tasks left
    LOST = auto()  # a rank or a node died or hung
    OVERSIZED = auto()  # stopped in order to go on with `nodes` nodes


@dataclass(frozen=True)
class RunOutcome:
    """The end of a run: its cause, the exit status that goes with it, and the same in words."""

    cause: Cause
    status: int
    text: str
    nodes: int = 0

    @classmethod
    def parse(cls, words: str) -> RunOutcome:
        values = json.loads(words)
        values["cause"] = Cause(values["cause"])
        return cls(**values)

    def __str__(self) -> str:
        return json.dumps(asdict(self))


class OversizedError(Exception):
    """Ends a run that should go on with `nodes` nodes."""

    def __init__(self, nodes: int, tasks: int) -> None:
        super().__init__(f"the tasks that are left ({tasks}) fit on {nodes}")
        self.nodes = nodes


def is_kept() -> bool:
    """Whether this process was started by the keeper of a batch job."""
    return VARIABLE in os.environ


def may_shrink() -> bool:
    return os.environ.get(VARIABLE) == MAY_SHRINK


def tell(words: str | RunOutcome) -> None:
    if is_kept():
        with suppress(OSError):
            os.write(1, f"{MARK}{words}\n".encode())


def start_heartbeat() -> None:
    def beat() -> None:
        while True:
            tell(ALIVE)
            time.sleep(_HEARTBEAT_SECONDS)

    if is_kept():
        threading.Thread(target=beat, daemon=True).start()
