"""Many scenarios cost no more each than a few, and share their network."""

import sys

import pytest

from benchmarks.common import write_tables
from benchmarks.town import town
from gtnep_hpc.formats.instance import Loader, source_of


def side_by_side(tables):
    return tables


def row_by_row(tables):
    (_, *headers), *rows = tables["demands"]
    demands = [["Node", "Scenario", "Flow (kg/s)"]]
    for node, *flows in rows:
        for header, flow in zip(headers, flows, strict=True):
            demands.append([node, header.split()[0], flow])
    return tables | {"demands": demands}


def all_networks(folder):
    loader = Loader()
    return [loader.load(source, 0).network for source in loader.scenarios(source_of(folder))]


def lines_run_in_reading(folder):
    all_networks(folder)  # so that modules are loaded, and headers are known
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        all_networks(folder)
    finally:
        sys.settrace(earlier)
    return count


@pytest.mark.parametrize("layout", [side_by_side, row_by_row])
def test_the_work_of_reading_is_linear_in_the_scenarios(layout, tmp_path):
    tables = town(10, scenarios=150)
    work = []
    for count in (50, 100, 150):
        fewer = tables | {"demands": [row[: count + 1] for row in tables["demands"]]}
        work.append(lines_run_in_reading(write_tables(layout(fewer), tmp_path / str(count))))
    assert work[2] - work[1] < 1.02 * (work[1] - work[0])


@pytest.mark.parametrize("layout", [side_by_side, row_by_row])
def test_scenarios_have_their_own_loads_and_share_the_rest(layout, tmp_path):
    tables = town(20, scenarios=3)
    networks = all_networks(write_tables(layout(tables), tmp_path))
    assert len(networks) == 3
    for column, network in enumerate(networks, 1):
        flows = {x.junction: x.flow_max_kg_s for x in network.loads if x.junction != "gate"}
        assert flows == {row[0]: float(row[column]) for row in tables["demands"][1:]}
        assert network.junctions is networks[0].junctions
        assert network.arcs is networks[0].arcs
