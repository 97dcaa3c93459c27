"""The result of a solve, and why a search stopped. Importing this loads no solver."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any

from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan

INTERRUPTED_MESSAGE = "Interrupted."  # begins the message of an answer that was stopped
# These begin what a search by districts has learned: of the whole task, or in a part that takes the
# turns of some districts.
ALL_DISTRICTS = "all districts"
SOME_DISTRICTS = "some districts, and elsewhere "
_USED_UP = 0.9  # of a time limit: a solver has its own clock, and may stop a little early
_LONGEST_HISTORY = 2000
_NOT_IN_JSON = ("history", "learned", "parts")
PHASES = ("read", "presolve", "build", "solve", "recover", "cpu")
SIZES = (
    "binary_variables",
    "continuous_variables",
    "linear_constraints",
    "quadratic_constraints",
)


@dataclass(frozen=True)
class Part:
    """A subproblem of a search that was split. `learned` is the search state to start it from."""

    lower_bound: float
    learned: str = field(repr=False)


@dataclass(frozen=True)
class Result:
    """The bounds and the plan that one solve found. Its attributes are the keys of
    `gtnep solve --json`, which docs/results.md explains. `None` stands for what is unknown."""

    instance: str = ""
    stress: float = 0.0
    load_factor: float = 1.0
    method: str = "certify"
    solver: str = "auto"
    cuts: bool = True
    status: str = "unknown"
    lower_bound: float | None = None
    upper_bound: float | None = None
    objective: float | None = None
    gap: float | None = None
    seconds: float = 0.0
    timings: dict[str, float] = field(default_factory=dict)
    message: str = ""
    assumptions: tuple[str, ...] = ()  # the network's, then the method's own
    sizes: dict[str, int] = field(default_factory=dict)
    peak_memory_mb: float | None = None
    built: tuple[str, ...] | None = None
    pressure_pa: dict[str, float] | None = field(default=None, repr=False)
    flow_kg_s: dict[str, float] | None = field(default=None, repr=False)
    # (seconds, lower bound, upper bound), with NaN for an unknown bound
    history: tuple[tuple[float, float, float], ...] = field(default=(), repr=False, compare=False)
    as_published: bool = False
    warnings: tuple[str, ...] = ()  # the network's, then those about this plan
    shortfall: dict[str, Any] | None = None  # why it is infeasible, in figures
    # What an unfinished search has found out, as text that only its method reads
    learned: str = field(default="", repr=False, compare=False)
    hydrogen: float = 0.0  # the gas's share of hydrogen by volume, in percent
    # If the search ended by splitting: parts that together hold every plan cheaper than this one,
    # or that share its districts
    parts: tuple[Part, ...] = field(default=(), repr=False, compare=False)

    @property
    def label(self) -> str:
        label = f"{self.instance} {self.stress:+g}%"
        if self.hydrogen:
            label += f" {self.hydrogen:g}% H2"
        label += f" {self.method}"
        if not self.cuts:
            label += " no cuts"
        return label

    @property
    def has_handed_out(self) -> bool:
        """Whether its parts are districts, whose gains add up, and not rival subproblems."""
        return any(part.learned.startswith(SOME_DISTRICTS) for part in self.parts)

    @property
    def is_of_some_districts(self) -> bool:
        """Whether it is the result of one such part."""
        return self.learned.startswith(SOME_DISTRICTS)

    @property
    def plan(self) -> Plan | None:
        if self.built is None or self.pressure_pa is None or self.flow_kg_s is None:
            return None
        return Plan(self.built, self.pressure_pa, self.flow_kg_s)

    def to_dict(self) -> dict[str, Any]:
        """The record as `gtnep solve --json` prints it."""
        values = {}
        for name in (f.name for f in fields(self) if f.name not in _NOT_IN_JSON):
            value = getattr(self, name)
            values[name] = list(value) if isinstance(value, tuple) else value
        return values


def extend_history(
    history: list[tuple[float, float, float]], seconds: float, bounds: Bounds
) -> None:
    """Append the bounds to a result's history if they have changed. A long history is thinned."""
    point = (_nan_for_none(bounds.lower_bound), _nan_for_none(bounds.upper_bound))
    # They are compared as text, since NaN differs from itself.
    if not history or repr(history[-1][1:]) != repr(point):
        history.append((seconds, *point))
    if len(history) > _LONGEST_HISTORY:
        del history[1:-1:2]


def _nan_for_none(bound: float | None) -> float:
    return math.nan if bound is None else bound


class StopReason(Enum):
    """Why a search or a study stopped before it had ended by itself.

    The stored formats have no field for it. An interruption marks the message, and the time limit
    shows in the seconds used. Only this module reads those two signs.
    """

    INTERRUPTED = auto()
    TIME_LIMIT = auto()


def stop_reason(message: str, seconds: float, time_limit: float) -> StopReason | None:
    """Why the search with this message and time stopped; None if it ended by itself."""
    if message.startswith(INTERRUPTED_MESSAGE):
        return StopReason.INTERRUPTED
    if ran_out(seconds, time_limit):
        return StopReason.TIME_LIMIT
    return None


def ran_out(seconds: float, time_limit: float) -> bool:
    """Whether the time limit has ended a search or a study. One that is said to have run out goes
    on under a higher limit, so all who ask must ask here."""
    return seconds >= _USED_UP * time_limit


def with_interruption(message: str) -> str:
    """The message, marked as that of a search that was interrupted."""
    return f"{INTERRUPTED_MESSAGE} {message}".strip()


def without_interruption(message: str) -> str:
    """The message without the mark of an interruption."""
    return message.removeprefix(INTERRUPTED_MESSAGE).strip()


def why_unfit(method: str, network: Network) -> str:
    """Why the method cannot solve this network, or nothing if it can."""
    if method != "certify" and network.replacements:
        return "the paper's models cannot replace an arc: use the method certify"
    return ""
