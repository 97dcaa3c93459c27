"""Messages from the scheduling loop to a running solve, and the mailbox that delivers them."""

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
    """A message from the scheduling loop to a running solve.

    It holds all that is asked of the solve now, so one with a higher `serial` replaces it.
    """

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
        self._descriptor = descriptor
        self._offset = 0

    def post(self, advice: Advice) -> None:
        content = pickle.dumps(advice)
        message = _LENGTH.pack(len(content)) + content
        if os.pwrite(self._descriptor, message, self._offset) == len(message):
            self._offset += len(message)

    def collect(self) -> Advice | None:
        """The latest advice that has been written whole since the last call, if there is any."""
        unread = max(os.fstat(self._descriptor).st_size - self._offset, 0)
        data = os.pread(self._descriptor, unread, self._offset)
        latest = b""
        while len(data) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
            if len(data) < end:
                break
            latest = data[_LENGTH.size : end]
            data = data[end:]
            self._offset += end
        if not latest:
            return None
        advice: Advice = pickle.loads(latest)
        return advice
