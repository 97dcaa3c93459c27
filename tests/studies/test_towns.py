"""The shortcuts that make questions on a town quick, against the slow way and by their work."""

import random
from collections import Counter
from dataclasses import replace

import pytest

import gtnep_hpc
from benchmarks.common import write_tables
from benchmarks.town import town
from gtnep_hpc.methods import shortfall
from gtnep_hpc.methods.elastic import estimated
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.run import dispatch
from gtnep_hpc.simulate.simulator import Simulator
from gtnep_hpc.solvers.program import Budget
from gtnep_hpc.studies.islands import Islands
from gtnep_hpc.studies.simulating import BatchSimulator
from tests.studies.test_check_capacity_stages import line
from tests.support.studies import asked
from tests.support.tools import junction, pipe, solved


@pytest.fixture(scope="module")
def town_of(tmp_path_factory):
    def read(pipes, **keys):
        folder = write_tables(town(pipes, **keys), tmp_path_factory.mktemp("town"))
        return gtnep_hpc.load(folder).network

    return read


def counted(monkeypatch, owner, name):
    """The list that gets the arguments of each call."""
    calls, real = [], getattr(owner, name)

    def counting(*arguments, **keys):
        calls.append(arguments)
        return real(*arguments, **keys)

    monkeypatch.setattr(owner, name, counting)
    return calls


def with_oddities(network, draw):
    """Hills, dead ends that need more pressure, an optional demand, a plant, a replaced pipe, a
    booster, and a regulator within a district or beside another."""
    loaded = {load.junction for load in network.loads}
    junctions = [replace(j, height_m=draw.uniform(0, 60)) for j in network.junctions]
    idle = [n for n, j in enumerate(junctions) if j.id not in loaded and j.id[0] == "d"]
    for n in draw.sample(idle, 2):
        junctions[n] = replace(junctions[n], pressure_min_pa=draw.uniform(2e5, 4.5e5))
    arcs = list(network.arcs)
    streets = [n for n, arc in enumerate(arcs) if arc.id[0] == "d"]
    old, lowered, raised = (arcs[n] for n in draw.sample(streets, 3))
    arcs.remove(lowered)
    arcs.remove(raised)
    arcs += [
        replace(old, id="new", cost=1.0, replaces=old.key),
        e.Regulator(id="inner", start=lowered.start, end=lowered.end, flow_min_kg_s=-9.0),
        e.Compressor(id="booster", start=raised.start, end=raised.end, ratio_max=1.2),
    ]
    at, other = (junctions[n].id for n in draw.sample(idle, 2))
    loads = [e.Demand(id="optional", junction=at, flow_min_kg_s=0.0, flow_max_kg_s=0.01)]
    if draw.random() < 0.3:
        loads.append(e.Supply(id="plant", junction=other, flow_min_kg_s=0.01, flow_max_kg_s=0.01))
    if draw.random() < 0.3:
        arcs.append(e.Regulator(id="second", start="hp1", end="d0n5", flow_min_kg_s=0.0))
    loads += network.loads
    return replace(network, junctions=tuple(junctions), arcs=tuple(arcs), loads=tuple(loads))


@pytest.mark.parametrize(("seed", "factor"), [(0, 0.6), (1, 1.0), (2, 0.8), (3, 2.0)])
def test_each_outage_ends_as_a_simulation_of_the_whole_town_does(town_of, seed, factor):
    network = with_oddities(town_of(50, rings=0.1, seed=seed), random.Random(seed))
    network, built = scaled(network, factor), ("ne_pipe:new",)
    batch = BatchSimulator(network, Variant((), built, offered=(), apart=True))
    simulator, checker = Simulator(network), Checker(network)
    islands = Islands(network, network.absent(built))
    served = {load.junction for load in network.loads if isinstance(load, e.Demand)}
    least = {j.id: j.pressure_min_pa for j in network.junctions if j.id in served}
    agreed = 0
    for arc in network.arcs:
        case = Case.losing(network, arc.key)
        found = batch.findings(case)
        slow = simulator.run(built, case.out, isolable=case.isolable)
        assert {found["verdict"], slow.verdict} != {"works", "fails"}, arc.key
        agreed += found["verdict"] == slow.verdict
        assert batch.fails(case) == (found["verdict"] == "fails")
        if found["verdict"] == "works":
            point = batch.point(case)
            assert checker.violations(point, case.out, case.isolable) == []
            margin = min(point.pressure_pa[at] - pa for at, pa in least.items())
            assert found["margin_pa"] == max(margin, 0.0)
        elif slow.point is None and slow.verdict == "fails":
            assert found["where"] == islands.cut_off(network.loads, case.out)
    assert agreed >= 0.9 * len(network.arcs)


def test_a_failure_that_an_idle_dead_end_causes_goes_with_that_dead_end():
    ends = junction("high", 69, 70), junction("other")
    network = line(50, *ends, pipe("high", "b", "high", 1), pipe("other", "b", "other", 1))
    batch = BatchSimulator(network, Variant((), offered=(), apart=True))
    verdicts = [batch.findings(Case(outage=key))["verdict"] for key in ("pipe:high", "pipe:other")]
    assert verdicts == ["works", "fails"]


def test_the_outages_of_a_town_simulate_only_its_rings_and_each_in_its_district(
    town_of, monkeypatch
):
    network = town_of(240, districts=4, rings=0.02)
    prepared = counted(monkeypatch, Simulator, "__init__")
    runs = counted(monkeypatch, Simulator, "run")
    cases = asked("check", network, outages=["pipes"]).cases
    sizes = Counter(simulator.arrays.network is network for simulator, *_ in runs)
    assert (len(prepared), sizes[True]) == (1 + 4, 1)
    assert sizes[False] < len(cases) / 5
    assert all(case.shortfall_kg_s for case in cases if case.verdict == "fails")


def test_capacity_searches_for_one_reason(monkeypatch):
    searches = counted(monkeypatch, shortfall, "estimated")
    answer = asked("capacity", line(50))
    assert sum(probe.verdict == "fails" for probe in answer.probes) > 3
    assert len(searches) == 1


def test_levels_that_simulation_does_not_decide_get_no_search_for_a_reason_either(monkeypatch):
    searches = counted(monkeypatch, shortfall, "estimated")
    answer = asked("capacity", line(50), withheld=lambda spec: spec.variant.apart)
    assert (answer.carried_stress, answer.limiting[0], len(searches)) == (63.3, "junction:b", 1)


def test_a_towns_capacity_needs_no_solve_and_is_that_of_the_solver(town_of, monkeypatch):
    network = town_of(420)
    solves = counted(monkeypatch, dispatch, "opened")
    answer = asked("capacity", network)
    assert solves == []
    levels = (scaled(network, 1 + x / 100) for x in (answer.carried_stress, answer.failed_stress))
    assert [solved(level).status for level in levels] == ["optimal", "infeasible"]
    assert [key.partition(":")[0] for key in answer.limiting[:: len(answer.limiting) - 1]] == [
        "junction",
        "pipe",
    ]


@pytest.mark.parametrize("factor", [1.25, 3.0])
def test_a_simulated_shortfall_is_near_the_least_one(town_of, factor):
    physics = Physics(scaled(town_of(120), factor))
    proof, rough = shortfall.simulated(physics, Budget())
    assert proof.startswith("no operating point gives junction")
    least = estimated(physics, Budget()).to_dict()["kg_s"]
    assert rough.to_dict()["kg_s"] == pytest.approx(least, 0.1)


def test_a_verdict_at_the_time_limit_gets_a_reason_without_any_lp(town_of, monkeypatch):
    searches = counted(monkeypatch, shortfall, "estimated")
    progress = Progress(scaled(town_of(600), 2.0), Result(lower_bound=float("inf")), 0.0)
    shortfall.explain(progress)
    result = progress.result()
    assert (searches, result.shortfall["kg_s"] > 0) == ([], True)
    assert "rough estimates" in result.message


def test_a_town_gets_its_highest_pressures_without_slp(town_of, monkeypatch):
    network = town_of(200)
    searches = counted(monkeypatch, dispatch, "operating_point")
    pressures = solved(network).pressure_pa
    assert searches == []
    assert [pressures[at] for at in ("gate", "d0n0", "d1n0")] == pytest.approx(
        [17.01325e5, 5.01325e5, 5.01325e5]
    )


def test_robust_needs_no_search_to_see_that_a_loop_serves_the_loss_of_its_spur(
    tmp_path, monkeypatch
):
    folder = write_tables(town(50, rings=0), tmp_path)
    network = gtnep_hpc.load(folder, -50, candidates="loops").network
    solves = counted(monkeypatch, dispatch, "opened")
    answer = asked("robust", network, outages=["pipes"], skip_impossible=True)
    flows = Simulator(network).run().plan.flow_kg_s
    busy = [arc for arc in network.arcs if isinstance(arc, e.Pipe) and abs(flows[arc.key]) > 1e-9]
    assert (answer.status, solves) == ("optimal", [])
    assert set(answer.built) == {f"ne_pipe:loop_{arc.id}" for arc in busy}
