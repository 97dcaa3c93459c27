"""Least-cost expansion of gas transmission networks, with checked plans and proven bounds.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from gtnep_hpc.errors import InputError

if TYPE_CHECKING:
    from gtnep_hpc.api import load, read_results, read_task, solve, sweep
    from gtnep_hpc.methods.result import Result

__version__ = "0.1.0"
__all__ = ["InputError", "Result", "load", "read_results", "read_task", "solve", "sweep"]


def __getattr__(name: str) -> object:
    """Import on first use, so that `gtnep --help` waits for nothing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("gtnep_hpc.api"), name)
