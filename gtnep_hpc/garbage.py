"""Python's search for cyclic garbage, which costs much and finds little here.

A large network is millions of objects and no cycles, and each full search visits them all.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's default is 700


def collect_seldom() -> None:
    """Set the pace for a process that is all ours, and not a caller's."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def without_collector() -> Iterator[None]:
    """Within this, as while a network is read, no garbage is looked for."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
