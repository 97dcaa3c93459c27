"""What the scheduling loop tells a solve while it runs, and how that reaches the solver."""

from __future__ import annotations

import math
import os
import pickle
import struct
from dataclasses import dataclass, field

from gtnep_hpc.network.plan import Plan

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Advice:
    """All that is asked of a running solve now. Advice with a higher `serial` replaces it."""

    serial: int = 0
    stop: bool = False
    split_into: int = 0  # how many parts would be welcome; below 2, none
    idle_cores: int = 0  # on its own node, which its threads may use until it splits
    cost: float = math.inf  # of `plan`
    plan: Plan | None = field(default=None, repr=False, compare=False)  # another part found it


class Mailbox:
    """A nameless file to which a supervisor appends advice, and which its solver reads.

    A pipe would block the supervisor while the solver holds the GIL, and would carry advice that
    one solve left unread over to the next.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._offset = descriptor, 0

    def post(self, advice: Advice) -> None:
        content = pickle.dumps(advice)
        message = _LENGTH.pack(len(content)) + content
        if os.pwrite(self._descriptor, message, self._offset) == len(message):
            self._offset += len(message)

    def collect(self) -> Advice | None:
        """The latest advice that has been written whole since the last call, if there is any."""
        unread = max(os.fstat(self._descriptor).st_size - self._offset, 0)
        data, latest = os.pread(self._descriptor, unread, self._offset), b""
        while len(data) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
            if len(data) < end:
                break
            latest, data, self._offset = data[_LENGTH.size : end], data[end:], self._offset + end
        return pickle.loads(latest) if latest else None
