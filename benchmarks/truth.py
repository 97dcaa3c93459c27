"""Counts wrong answers on the random networks FIRST to LAST of the enumeration test.

    python -m benchmarks.truth 0 999 --cache results/oracle [--laws]
    python -m benchmarks.truth 0 999 --tests studies|districts|trees

`certify` runs five times: as it is; without heuristics but with every reduction forced on; so
forced and split into parts; so forced after a metamorphic change; and with simulation forced on.
The paper's methods may miss the optimum only where they list their cap on flow, and it may bind.
With --tests, a seed runs the enumeration tests of the questions, of towns or of trees instead.
"""

from __future__ import annotations

import argparse
import math
import random
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TypeVar

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.paper import CAP_ON_FLOW
from tests.certify import test_districts
from tests.methods import test_metamorphic
from tests.reduce import test_forest
from tests.studies import test_enumeration
from tests.support.enumeration import UndecidedError, optimum, works_after_all
from tests.support.forcing import forced, poor_plans, simulating, solved_in_parts
from tests.support.random_networks import kinds_of, random_network
from tests.support.stored_optima import digest
from tests.support.tools import solved
from tests.support.verdicts import exceeds_the_cap, falsehood, is_closed

PAPERS_MODES = {
    "minlp": ("minlp", {}),
    "minlp-as-published": ("minlp", {"as_published": True}),
    "misocp": ("misocp", {}),
    "misocp-on-scip": ("misocp", {"solver": "scip"}),
}
OWN_MODES = ("certify", "forced", "parts", "simulating", "changed")
# Tests that take any seed, and ask an oracle of their own
TESTS = {
    "studies": [test for name, test in vars(test_enumeration).items() if name.startswith("test_")],
    "districts": [test_districts.test_districts_find_the_enumerated_optimum],
    "trees": [
        test_forest.test_every_pass_brackets_the_optimum_and_an_exact_one_finds_it,
        test_forest.test_a_tree_gets_its_checked_optimum_whatever_the_passes_leave_to_the_milp,
    ],
}
_BEYOND = ("beyond the oracle", "")
Value = TypeVar("Value")


def run(mode: str, network: Network, seed: int, seconds: float) -> Result:
    if mode == "parts":
        return solved_in_parts(network, forced(seed), poor_plans(network))
    if parameters := {"forced": forced, "changed": forced, "simulating": simulating}.get(mode):
        return solved(network, "certify", seconds, parameters=parameters(seed))
    method, settings = PAPERS_MODES.get(mode, ("certify", {}))
    return solved(network, method, seconds, cuts=seed % 4 > 0, **settings)


def within(seconds: int, function: Callable[..., Value], *arguments: object) -> Value | None:
    """The function's value, or None if the oracle fails or it takes so many seconds of CPU."""
    limit = resource.RLIMIT_CPU, (seconds, seconds)
    with ProcessPoolExecutor(1, initializer=resource.setrlimit, initargs=limit) as pool:
        try:
            return pool.submit(function, *arguments).result()
        except (BrokenProcessPool, UndecidedError):
            return None


def optimum_within(network: Network, seconds: int) -> float:
    found = within(seconds, optimum, network)
    return math.nan if found is None else found


def verdicts_of_tests(kind: str, seed: int) -> list[tuple[str, str]]:
    """For each test of this kind: right, wrong or error; and the details."""
    found = []
    for test in TESTS[kind]:
        try:
            with redirect_stdout(None):
                test(seed)
        except UndecidedError:
            raise
        except Exception as error:
            verdict = "wrong" if isinstance(error, AssertionError) else "error"
            found.append((verdict, f"{test.__name__}: {error!r}"))
        else:
            found.append(("right", ""))
    return found


def cached_optimum(network: Network, folder: Path | None, seconds: int) -> float:
    """A file's name follows from all that the network holds, so it cannot go stale."""
    if folder is None:
        return optimum_within(network, seconds)
    path = folder / digest(network)
    if not (path.exists() and path.read_text()):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(repr(optimum_within(network, seconds)))
    return float(path.read_text())


def verdicts(seed: int, options: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """For each run: right, wrong, open or error; and the details."""
    if options.tests:
        tested = partial(verdicts_of_tests, options.tests)
        yield from within(options.oracle_seconds, tested, seed) or [_BEYOND]
        return
    network = random_network(seed, laws=options.laws)
    expected = cached_optimum(network, options.cache, options.oracle_seconds)
    if math.isnan(expected):
        yield _BEYOND
        return
    for mode in sorted(options.modes, key=lambda mode: mode == "changed"):
        if mode == "changed":  # in a way whose effect on the optimum is known
            draw = random.Random(seed)
            network, expected = draw.choice(test_metamorphic.CHANGES)(draw, network, expected)
        try:
            with redirect_stdout(None):
                result = run(mode, network, seed, options.time_limit)
        except Exception as error:
            yield "error", f"{mode}: {error!r}"
            continue
        is_cheaper = result.plan and (result.upper_bound or 0.0) < expected * (1 - 1e-6)
        if is_cheaper and works_after_all(network, set(result.built)):
            yield "the oracle's errors", f"{mode}: it missed a plan at {result.upper_bound}"
            expected = result.upper_bound
        if wrong := falsehood(result, expected):
            if CAP_ON_FLOW in result.assumptions and exceeds_the_cap(seed, options.laws):
                yield "true only under the cap on flow", ""
            else:
                yield "wrong", f"{mode}: {wrong}"
        elif is_closed(result) or (
            result.method == "misocp" and result.seconds < options.time_limit
        ):
            yield "right", ""
        else:
            bounds = f"{result.lower_bound} to {result.upper_bound}"
            yield "open", f"{mode}: {bounds}, and the optimum is {expected}. {result.message}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the oracle's values")
    parser.add_argument(
        "--laws",
        action="store_true",
        help="draw Colebrook's law, limits of speed and power, and replacements too",
    )
    parser.add_argument("--tests", choices=TESTS, help="run these tests on each seed instead")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for each run")
    parser.add_argument("--oracle-seconds", type=int, default=20, help="of CPU, for each network")
    parser.add_argument(
        "--modes",
        nargs="*",
        choices=(*OWN_MODES, *PAPERS_MODES),
        default=OWN_MODES,
        help="the runs; with none, only the cache is filled",
    )
    options = parser.parse_args()
    counts = Counter(right=0, wrong=0, open=0, error=0)
    for seed in range(options.first, options.last + 1):
        for verdict, details in verdicts(seed, options):
            counts[verdict] += 1
            if details:
                kinds = options.tests or ", ".join(kinds_of(seed, options.laws))
                print(f"{seed} ({kinds}) {verdict}: {details}", flush=True)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    print(f"{summary}; {time.process_time():.0f} s of CPU")
    raise SystemExit(bool(counts["wrong"] or counts["error"]))


if __name__ == "__main__":
    main()
