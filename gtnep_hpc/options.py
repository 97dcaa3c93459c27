"""The options that say how a network is read.

`NetworkOptions` describes each of them once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar

from gtnep_hpc.errors import InputError
from gtnep_hpc.limits import OPTIONS_PER_GROUP

LOOPS = "loops"
IGNORABLE = ("heights", "cdf", "power", "velocity", "cs")
USUAL_RATIO_MAX = 2.0
FRICTION_LAWS = ("colebrook", "rough")

StrPath = str | PathLike[str]
Kind = Literal["text", "path", "texts", "paths", "number", "numbers", "switch", "table"]
Value = TypeVar("Value")


class NetworkArguments(TypedDict, total=False):
    """The options as callers give them. `gtnep_hpc.load` says what each one means."""

    scenario: StrPath | None
    candidates: StrPath | Sequence[StrPath]
    loop_diameters_mm: Sequence[float]
    loop_cost: Sequence[float]
    assume: Mapping[str, float] | None
    ignore: str | Sequence[str]
    grow: str
    friction: str | None
    columns: StrPath | None
    strict: bool
    crs: str | None
    hydrogen: float
    without: str | Sequence[str]


@dataclass(frozen=True)
class Assumed:
    """Values that stand in where the input gives none. None means that nothing is assumed."""

    compressibility: float | None = None
    compressor_ratio_max: float | None = None  # None: USUAL_RATIO_MAX, where that is safe
    pressure_max_bar: float = 150.0
    pressure_min_barg: float | None = None  # at demands
    velocity_max_m_s: float | None = None

    @property
    def ratio_max(self) -> float:
        """A compressor's greatest ratio: the user's, or else the usual one."""
        return self.compressor_ratio_max or USUAL_RATIO_MAX

    @classmethod
    def of(cls, values: Mapping[str, float]) -> Assumed:
        known = [f.name for f in fields(cls)]
        if not isinstance(values, Mapping):
            raise InputError("assumed values are a table of names and numbers")
        for name, value in values.items():
            if name not in known:
                raise InputError(f"cannot assume {name!r}; choose from {', '.join(known)}")
            may_be_zero = name == "pressure_min_barg"
            if not _is_number(value) or not 0 <= value <= 1000 or not (value or may_be_zero):
                least = "at least" if may_be_zero else "above"
                raise InputError(f"{name} must be {least} 0 and at most 1000, not {value!r}")
        return cls(**{name: float(value) for name, value in values.items()})


@dataclass(frozen=True)
class OptionSpec:
    """How users give one option."""

    name: str
    kind: Kind
    metavar: str
    help: str
    flag: str


def _option(default: Value, kind: Kind, metavar: str, help: str, **flag: str) -> Value:
    """A field of `NetworkOptions`. Its flag follows from its name, unless one is given."""
    return field(default=default, metadata={"kind": kind, "metavar": metavar, "help": help, **flag})


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    """The options of one network, checked and in one form. An empty text is one not given."""

    candidates: tuple[str, ...] = _option(
        (),
        "paths",
        "loops|FILE.csv",
        "Offer a loop beside each pipe, or your own candidates. Repeatable.",
    )
    loop_diameters_mm: tuple[float, ...] = _option(
        (),
        "numbers",
        "MM,...",
        "Offer loops in these diameters, not each pipe's own.",
        flag="--loop-diameters",
    )
    loop_cost: tuple[float, ...] = _option(
        (), "numbers", "A,B,C", "A loop costs L[km] (A D[mm]^B + C). Default: the paper's."
    )
    without: tuple[str, ...] = _option(
        (), "texts", "KEY", "A candidate that may not be built. Repeatable."
    )
    grow: str = _option(
        "all",
        "text",
        "all|demands|PATTERN",
        "The loads that the stress raises. Dispatchable supplies make up the difference.",
    )
    hydrogen: float = _option(
        0.0, "number", "PCT", "Blend in this share of hydrogen, by volume. Loads keep their energy."
    )
    friction: str = _option(
        "",
        "text",
        "|".join(FRICTION_LAWS),
        "The law for pipes with a roughness. Default: colebrook, and rough for GasLib.",
    )
    assume: Assumed = _option(  # noqa: RUF009
        Assumed(),
        "table",
        "NAME=VALUE",
        f"Where the input gives none, set {', '.join(f.name for f in fields(Assumed))}.",
    )
    ignore: tuple[str, ...] = _option(
        (),
        "texts",
        "|".join(IGNORABLE),
        "Leave out heights, limits on power or gas speed, or GasLib's .cdf or .cs. Repeatable.",
    )
    columns: str = _option(
        "", "path", "FILE.toml", "What your sheets, headers, units and status words mean."
    )
    crs: str = _option(
        "", "text", "EPSG:CODE", "The coordinate system of x and y, for maps and GeoJSON."
    )
    strict: bool = _option(False, "switch", "", "Refuse input about which there is a warning.")
    pipes_may_go: bool = False  # no option: it is set where a pipe may be replaced or out

    @property
    def folds_pipe_limits(self) -> bool:
        """Whether the pressure limits of GasLib's pipes are put on their junctions. That changes no
        answer while every pipe stays, and it keeps the keys of tasks that earlier releases stored.
        """
        return "cs" in self.ignore and not self.pipes_may_go

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> NetworkOptions:
        """The options from values as callers give them. None stands for the default."""
        for name in given.keys() - OPTIONS.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        options = cls(**{k: checked(k, value) for k, value in given.items() if value is not None})
        if (options.loop_diameters_mm or options.loop_cost) and LOOPS not in options.candidates:
            raise InputError("loop diameters and a loop cost need the candidates 'loops'")
        return options


OPTIONS = {
    f.name: OptionSpec(f.name, **{"flag": f"--{f.name.replace('_', '-')}", **f.metadata})
    for f in fields(NetworkOptions)
    if f.metadata
}


def checked(name: str, value: Any) -> Any:
    """One option's value as `NetworkOptions` holds it."""
    value = _converted(OPTIONS[name], value)
    if name == "ignore":
        value = tuple(what.strip() for entry in value for what in entry.split(","))
        for what in (what for what in value if what not in IGNORABLE):
            raise InputError(f"cannot ignore {what!r}; choose from {', '.join(IGNORABLE)}")
    elif name == "grow" and not value:
        raise InputError("grow is all, demands, or a pattern of the loads' names")
    elif name == "friction" and value not in FRICTION_LAWS:
        raise InputError(f"friction is {' or '.join(FRICTION_LAWS)}, not {value!r}")
    elif name == "hydrogen" and not 0 <= value <= 100:
        raise InputError(f"hydrogen is a percentage by volume, from 0 to 100, not {value:g}")
    elif name == "loop_diameters_mm":
        if len(value) >= OPTIONS_PER_GROUP or not all(10 <= mm <= 10_000 for mm in value):
            raise InputError(f"give fewer than {OPTIONS_PER_GROUP} loop diameters, 10 to 10000 mm")
    elif name == "loop_cost" and value and not _is_loop_cost(value):
        raise InputError("the loop cost is three numbers: factor, exponent (0 to 10), per km")
    return value


def _is_loop_cost(numbers: Sequence[float]) -> bool:
    return len(numbers) == 3 and all(0 <= x < 1e15 for x in numbers) and numbers[1] <= 10


def _converted(option: OptionSpec, value: Any) -> Any:
    """Where an option takes several values, one value counts as a list of one."""
    if option.kind == "table":
        return Assumed.of(value)
    is_plural = option.kind in ("texts", "paths", "numbers")
    is_list = is_plural and isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if is_list else [value]
    convert: type
    if option.kind == "switch":
        fits, convert, words = value in (True, False), bool, "true or false"
    elif option.kind in ("number", "numbers"):
        fits, convert, words = all(map(_is_number, items)), float, "a number"
    else:
        fits, convert, words = all(isinstance(x, str | PathLike) for x in items), str, "text"
    if not fits:
        several = ", or a list of such" if is_plural else ""
        raise InputError(f"{option.name} must be {words}{several}, not {value!r:.40}")
    return tuple(map(convert, items)) if is_plural else convert(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


DAY = 86_400.0
FREE_SOLVER = {"certify": "highs", "misocp": "highs", "minlp": "scip", "pla": "highs"}
SOLVERS = ("auto", "highs", "scip", "gurobi")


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
