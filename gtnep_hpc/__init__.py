"""Least-cost expansion of gas transmission networks, with checked plans and proven bounds.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from __future__ import annotations

import importlib

TYPE_CHECKING = False  # not typing's: the command cannot catch Ctrl-C while this file is imported
if TYPE_CHECKING:
    from gtnep_hpc.api.functions import (
        alternatives,
        capacity,
        check,
        load,
        read_results,
        read_task,
        robust,
        solve,
        stages,
        sweep,
    )
    from gtnep_hpc.errors import InputError
    from gtnep_hpc.methods.result import Result

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Result",
    "alternatives",
    "capacity",
    "check",
    "load",
    "read_results",
    "read_task",
    "robust",
    "solve",
    "stages",
    "sweep",
]
_HOMES = dict.fromkeys(__all__, "api.functions") | {
    "InputError": "errors",
    "Result": "methods.result",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `gtnep --help` waits for nothing."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"gtnep_hpc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])
