"""CPU seconds of the simulator: one case, a sample of its outages, and the search for purchases.

    python -m benchmarks.simulation NETWORK --stress 10 --candidates loops --outages 300

Every plan is passed to the checker, and the time for that is included.
"""

from __future__ import annotations

import argparse
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

from benchmarks.common import markdown
from gtnep_hpc import load
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Network, Pipe
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.simulate.sizing import PurchaseSearch

Row = tuple[str, str, str]


def judged(checker: Checker, found: Simulation, out: tuple[str, ...] = ()) -> str:
    is_refused = found.plan and checker.violations(found.plan, out)
    return "refused by the checker" if is_refused else found.verdict


def cases(network: Network, outages: int) -> Iterator[Row]:
    started = time.process_time()
    simulator, checker = Simulator(network), Checker(network)
    yield "Preparation", "", f"{time.process_time() - started:.3f}"
    started, intact = time.process_time(), simulator.run()
    yield "Nothing built", judged(checker, intact), f"{time.process_time() - started:.3f}"
    pipes = [arc.key for arc in network.arcs if isinstance(arc, Pipe) and not arc.is_candidate]
    seconds: dict[str, list[float]] = defaultdict(list)
    for key in random.Random(0).sample(pipes, min(outages, len(pipes))):
        started = time.process_time()
        verdict = judged(checker, simulator.run(out=(key,), like=intact), (key,))
        seconds[verdict].append(time.process_time() - started)
    for verdict, each in sorted(seconds.items()):
        yield f"{len(each)} outages, each", verdict, f"{sum(each) / len(each):.4f}"


def purchases(network: Network, seconds: float, variations: int) -> Iterator[Row]:
    started, checker = time.process_time(), Checker(network)
    search = PurchaseSearch(network, lambda: time.process_time() - started > seconds)
    for plan in chain(search.plans(), *map(search.varied_plans, range(variations))):
        cost = "refused" if checker.violations(plan) else f"{cost_of(network, plan.built):.2f}"
        yield "Plan", cost, f"{time.process_time() - started:.1f}"
    yield "Bound", f"{search.bound:.2f}", f"{time.process_time() - started:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--stress", type=float, default=0.0)
    parser.add_argument("--candidates", default=())
    parser.add_argument("--friction", choices=("colebrook", "rough"))
    parser.add_argument("--outages", type=int, default=0, help="how many pipes to take out in turn")
    parser.add_argument("--variations", type=int, default=0, help="searches at drawn prices")
    parser.add_argument("--time-limit", type=float, default=120.0, help="for the purchases")
    options = parser.parse_args()
    network = load(
        options.network, options.stress, candidates=options.candidates, friction=options.friction
    ).network
    rows = list(cases(network, options.outages))
    if network.candidates:
        rows += purchases(network, options.time_limit, options.variations)
    print(markdown(("Step", "Result", "CPU s"), rows))


if __name__ == "__main__":
    main()
