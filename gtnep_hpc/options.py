"""The options of reading a network, of solving it, and of the questions.

Each is declared here and nowhere else: the commands, the job reader and the public functions all
follow these declarations. The options that say where the work runs are in `run/placement.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

from gtnep_hpc.errors import InputError
from gtnep_hpc.limits import OPTIONS_PER_GROUP
from gtnep_hpc.option_types import (
    Boolean,
    FileName,
    Name,
    NamedNumbers,
    Number,
    Numbers,
    OneOf,
    Options,
    OptionSpec,
    Positive,
    Several,
    Text,
    Whole,
    option,
)

LOOPS = "loops"
USUAL_RATIO_MAX = 2.0
DAY = 86_400.0
LONGEST_TIME_LIMIT = 1e9
FREE_SOLVER = {"certify": "highs", "misocp": "highs", "minlp": "scip", "pla": "highs"}
QUESTIONS = ("check", "capacity", "stages", "robust", "alternatives")

StrPath = str | PathLike[str]

SCENARIO = OptionSpec(
    "scenario",
    None,
    Name(),
    "A scenario of the tables, or a GasLib nomination. It is needed if there are several.",
    "NAME|FILE.scn",
)
JOB_TIME_LIMIT = OptionSpec(
    "time_limit",
    None,
    Positive(LONGEST_TIME_LIMIT),
    "Seconds for each task, in place of the job's.",
    "S",
)


@dataclass(frozen=True)
class Assumed(Options):
    """Values that stand in where the input gives none. None means that nothing is assumed."""

    compressibility: float | None = option(None, Positive(1000), "The gas's Z.")
    compressor_ratio_max: float | None = option(
        None, Positive(1000), f"A compressor's greatest ratio: {USUAL_RATIO_MAX} if that is safe."
    )
    pressure_max_bar: float = option(150.0, Positive(1000), "A junction's greatest pressure.")
    pressure_min_barg: float | None = option(None, Number(0, 1000), "A demand's least pressure.")
    velocity_max_m_s: float | None = option(None, Positive(1000), "The gas's greatest speed.")

    @property
    def ratio_max(self) -> float:
        """A compressor's greatest ratio: the user's, or else the usual one."""
        return self.compressor_ratio_max or USUAL_RATIO_MAX


def _check_loop_diameters(diameters: Sequence[float]) -> None:
    if len(diameters) >= OPTIONS_PER_GROUP:
        raise InputError(f"give fewer than {OPTIONS_PER_GROUP} loop diameters")


def _check_loop_cost(numbers: Sequence[float]) -> None:
    if numbers and (len(numbers) != 3 or numbers[1] > 10):
        raise InputError("the loop cost is three numbers: factor, exponent (0 to 10), per km")


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    """The options that say how a network is read. An empty text is one that was not given."""

    candidates: tuple[str, ...] = option(
        (),
        Several(FileName(LOOPS)),
        'The word "loops" offers a loop beside each pipe, and a file offers its candidates.',
        "loops|FILE.csv",
    )
    loop_diameters_mm: tuple[float, ...] = option(
        (),
        Numbers(Number(10, 10_000)),
        "The diameters in which loops are offered. By default each has that of its pipe.",
        "MM,...",
        rule=_check_loop_diameters,
        own_flag="--loop-diameters",
    )
    loop_cost: tuple[float, ...] = option(
        (),
        Numbers(Number(0, 1e15)),
        "Three numbers: a loop costs L[km] (A D[mm]^B + C). By default they are the paper's.",
        "A,B,C",
        rule=_check_loop_cost,
    )
    without: tuple[str, ...] = option(
        (), Several(Name()), "The keys or ids of candidates that may not be built.", "KEY"
    )
    grow: str = option(
        "all",
        Text("(?s).+", "all, demands, or a pattern of the loads' names", pattern="all|demands"),
        'The loads that the stress raises: "all", "demands", or a pattern of their names. '
        "Dispatchable supplies make up the difference.",
        "all|demands|PATTERN",
    )
    hydrogen: float = option(
        0.0,
        Number(0, 100),
        "The percentage of hydrogen by volume to blend in. Loads keep their energy.",
        "PCT",
        multiplies=True,
    )
    friction: str = option(
        "",
        OneOf("colebrook", "rough"),
        "The law for pipes with a roughness. The default is colebrook, but rough for GasLib.",
    )
    assume: Assumed = option(
        Assumed(),
        NamedNumbers(Assumed),
        f"Values for what the input does not give, by name: {', '.join(Assumed.declared())}.",
        "NAME=VALUE",
    )
    ignore: tuple[str, ...] = option(
        (),
        Several(OneOf("heights", "cdf", "power", "velocity", "cs")),
        "What to leave out: heights, limits on power or gas speed, or GasLib's .cdf or .cs.",
    )
    columns: str = option(
        "",
        FileName(pattern=r"[\w./]+\.toml"),
        "A TOML file that says what your sheets, headers, units and status words mean.",
        "FILE.toml",
    )
    crs: str = option(
        "",
        Text(pattern=r"EPSG:\d+"),
        "The coordinate system of x and y, such as EPSG:25832, for maps. It needs pyproj.",
        "EPSG:CODE",
    )
    strict: bool = option(False, Boolean(), "Refuse input about which there is a warning.")
    pipes_may_go: bool = False  # no option: it is set where a pipe may be replaced or out

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.loop_diameters_mm or self.loop_cost) and LOOPS not in self.candidates:
            raise InputError("loop diameters and a loop cost need the candidates 'loops'")

    @property
    def folds_pipe_limits(self) -> bool:
        """Whether the pressure limits of GasLib's pipes are put on their junctions. That changes no
        answer while every pipe stays, and it keeps the keys of tasks that earlier releases stored.
        """
        return "cs" in self.ignore and not self.pipes_may_go


@dataclass(frozen=True)
class Settings(Options):
    """The options that say how one task is solved."""

    method: str = option(
        "certify",
        OneOf(*FREE_SOLVER),
        "Our own method certify, which is the default, or one of the paper's.",
        own_key="methods",
        multiplies=True,
    )
    solver: str = option(
        "auto",
        OneOf("auto", "highs", "scip", "gurobi"),
        "The default, auto, takes Gurobi under a full licence, and otherwise the free solver.",
        multiplies=True,
        questions=QUESTIONS,
    )
    cuts: bool = option(True, Boolean(), "Add the cuts on flow directions.", multiplies=True)
    time_limit: float = option(
        DAY,
        Positive(LONGEST_TIME_LIMIT),
        "Seconds of wall clock for the whole answer. The default is a day.",
        "S",
        questions=QUESTIONS,
    )
    threads: int = option(
        1,
        Whole(1, 4096),
        "The cores to use, on each worker. certify splits a long search into parts for them.",
        "N",
    )
    segments: int = option(
        60, Whole(2, 10_000), "The segments of pla's approximation. The default is 60.", "N"
    )
    seed: int = option(0, Whole(0, 10**9), "The solver's random seed.", "N")
    as_published: bool = option(
        False, Boolean(), "Run the paper's methods without our additions.", multiplies=True
    )
    presolve: bool = True  # the solver's own; without it, a proof takes another path

    def __post_init__(self) -> None:
        super().__post_init__()
        free = [FREE_SOLVER[self.method]]
        if self.method == "misocp":
            free.append("scip")
        if self.solver not in ("auto", "gurobi", *free):
            raise InputError(
                f"method {self.method} runs on {', '.join(free)} or gurobi, not {self.solver}"
            )

    @property
    def free_solver(self) -> str:
        """The solver that runs where Gurobi does not."""
        if self.solver in ("highs", "scip"):
            return self.solver
        if self.method == "misocp" and self.as_published:
            return "scip"  # the paper's cones go to the solver, and HiGHS takes none
        return FREE_SOLVER[self.method]


@dataclass(frozen=True, kw_only=True)
class QuestionOptions(Options):
    """The options that say which plan and which cases a question is about."""

    built: tuple[str, ...] = option(
        (),
        Several(Name()),
        "The keys or ids of the candidates that are built.",
        "KEY",
        questions=("check", "capacity"),
    )
    plan: str = option(
        "",
        FileName(),
        "An answer of solve or robust, or its JSON file. Its purchases are built too.",
        "FILE",
        questions=("check", "capacity"),
    )
    scenarios: tuple[str, ...] = option(
        (),
        Several(Name()),
        "Patterns of the scenarios or nominations to take. The default is all of them.",
        "PATTERN",
        questions=("check", "robust", "alternatives"),
    )
    outages: tuple[str, ...] = option(
        (),
        Several(Name()),
        'What may fail, one at a time: "pipes", "compressors", "candidates", or the keys or ids '
        "of arcs.",
        "KEY|pipes|compressors|candidates",
        questions=("check", "robust", "alternatives"),
    )
    skip_impossible: bool = option(
        False,
        Boolean(),
        "List the cases that no plan can serve, and plan for the others.",
        questions=("robust", "alternatives"),
    )


SCENARIOS = QuestionOptions.declared()["scenarios"]
READING = (SCENARIO, *NetworkOptions.declared().values())


def solving_options(kind: str) -> list[OptionSpec]:
    """The options that `solve`, or the question of this kind, takes beside those of reading."""
    settings = Settings.declared().values()
    if kind == "solve":
        return list(settings)
    every = (*QuestionOptions.declared().values(), *settings)
    return [declared for declared in every if kind in declared.questions]
