"""What a method is asked, and what it answers. Importing this loads no solver."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from gtnep_hpc.errors import InputError
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan

OPTIMAL_GAP = 1e-4
INTERRUPTED_MESSAGE = "Interrupted."  # begins the message of an answer that was stopped
_USED_UP = 0.9  # of a time limit: a solver has its own clock, and may stop a little early
DAY = 86_400.0
FREE_SOLVER = {"certify": "highs", "misocp": "highs", "minlp": "scip", "pla": "highs"}
SOLVERS = ("auto", "highs", "scip", "gurobi")
PHASES = ("read", "presolve", "build", "solve", "recover", "cpu")
SIZES = (
    "binary_variables",
    "continuous_variables",
    "linear_constraints",
    "quadratic_constraints",
)


@dataclass(frozen=True)
class Settings:
    method: str = "certify"
    solver: str = "auto"
    cuts: bool = True
    time_limit: float = DAY
    threads: int = 1
    segments: int = 60
    seed: int = 0
    as_published: bool = False
    presolve: bool = True  # the solver's own; without it, a proof takes another path

    def __post_init__(self) -> None:
        for name, known in (("method", tuple(FREE_SOLVER)), ("solver", SOLVERS)):
            if getattr(self, name) not in known:
                raise InputError(
                    f"{name} must be one of {', '.join(known)}, not {getattr(self, name)!r}"
                )
        free = ("highs", "scip") if self.method == "misocp" else (FREE_SOLVER[self.method],)
        if self.solver not in ("auto", "gurobi", *free):
            raise InputError(
                f"method {self.method} runs on {', '.join(free)} or gurobi, not {self.solver}"
            )
        if not isinstance(self.cuts, bool):
            raise InputError(f"cuts must be true or false, not {self.cuts!r}")
        if not is_number(self.time_limit) or not 0 < self.time_limit <= 1e9:
            raise InputError(f"time_limit must be positive seconds, not {self.time_limit!r}")
        for name, low, high in (("threads", 1, 4096), ("segments", 2, 10_000), ("seed", 0, 10**9)):
            value = getattr(self, name)
            if type(value) is not int or not low <= value <= high:
                raise InputError(f"{name} must be a whole number, {low} to {high}, not {value!r}")

    @property
    def free_solver(self) -> str:
        """What runs where Gurobi does not. The paper's cones go to the solver; HiGHS takes none."""
        if self.solver in ("highs", "scip"):
            return self.solver
        return "scip" if self.method == "misocp" and self.as_published else FREE_SOLVER[self.method]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


@dataclass(frozen=True)
class Part:
    """A subproblem of a search that was split. `learned` is the search state to start it from."""

    lower_bound: float
    learned: str = field(repr=False)


@dataclass(frozen=True)
class Result:
    """What one solve found. Its attributes are the keys of `gtnep solve --json`, which
    docs/results.md explains. `None` stands for what is unknown."""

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
    # If the search ended by splitting: parts that together hold every plan cheaper than this one
    parts: tuple[Part, ...] = field(default=(), repr=False, compare=False)

    @property
    def label(self) -> str:
        blend = f" {self.hydrogen:g}% H2" if self.hydrogen else ""
        cuts = "" if self.cuts else " no cuts"
        return f"{self.instance} {self.stress:+g}%{blend} {self.method}{cuts}"

    @property
    def plan(self) -> Plan | None:
        if self.built is None or self.pressure_pa is None or self.flow_kg_s is None:
            return None
        return Plan(self.built, self.pressure_pa, self.flow_kg_s)

    def to_dict(self) -> dict[str, Any]:
        """The record as `gtnep solve --json` prints it."""
        values = {
            f.name: getattr(self, f.name)
            for f in fields(self)
            if f.name not in ("history", "learned", "parts")
        }
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def ran_out(seconds: float, time_limit: float) -> bool:
    """Whether the time limit has ended a search or a study. One that is said to have run out goes
    on under a higher limit, so all who ask must ask here."""
    return seconds >= _USED_UP * time_limit


def relative_gap(lower: float | None, upper: float | None) -> float | None:
    if lower is None or upper is None:
        return None
    return (upper - lower) / upper if upper else 0.0


# MERGED methods.scope
# Which networks a method can solve. Importing this loads no solver.


def why_unfit(method: str, network: Network) -> str:
    """Why the method cannot solve this network, or nothing if it can."""
    if method != "certify" and network.replacements:
        return "the paper's models cannot replace an arc: use the method certify"
    return ""
