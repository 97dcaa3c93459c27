"""Sending a network to workers and solvers without pickling all of it for every task.

A part of a network is pickled once, and then travels as those bytes. Each process on the way keeps
the parts that it has lately received, so it unpickles only the loads of another scenario.
"""

from __future__ import annotations

import pickle
import zlib
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from gtnep_hpc.network.elements import Element, Network
from gtnep_hpc.store.shared_parts import PerPart

_PARTS_KEPT = 8  # the five of the latest network, and a few more


class _Elements(tuple[Element, ...]):
    """A part of a network, which remembers how it is pickled."""

    @cached_property
    def packed(self) -> bytes:
        return zlib.compress(pickle.dumps(tuple(self)), level=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.packed,)


@lru_cache(_PARTS_KEPT)
def _unpacked(packed: bytes) -> _Elements:
    elements = _Elements(pickle.loads(zlib.decompress(packed)))
    elements.packed = packed
    return elements


_PARTS = PerPart(_Elements)


def shippable(network: Network) -> Network:
    """An equal network for the tasks of a job, which is quick to send again and again."""
    parts: dict[str, Any] = _PARTS.of(network)
    return replace(network, **parts)
