"""The export of an outage case, simulated by pandapipes."""

import pandapipes as pp
import pytest

import gtnep_hpc
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.network.elements import Compressor, Regulator, Valve
from tests.support.tools import junction, network_of, pipe, transport

pytestmark = pytest.mark.filterwarnings("ignore")
FEED = junction("a", 50, 50), junction("b"), pipe("main", "b", "c"), *transport(40.0, "a", "c")


def unit(name, end="b"):
    return Compressor(id=name, start="a", end=end, ratio_max=1.4)


def exported(folder, parts, outage, built=()):
    """The keys of what is in service and of what is not. pandapipes must find our pressures.

    The outage must leave less margin than the intact network has, so that it is the case shown.
    """
    instance = Instance("net", 0.0, 1.0, network_of(*FEED, *parts))
    answer = gtnep_hpc.check(instance, outages=outage, built=built, workers=1)
    case = next(case for case in answer.cases if case.outage)
    assert case.verdict == "works"
    net = pp.from_json(str(answer.save(folder / "a.pandapipes.json")))
    pp.pipeflow(net)
    ours = answer.operating_points[case.task][1].pressure_pa
    for name, barg in zip(net.junction.name, net.res_junction.p_bar, strict=True):
        assert barg == pytest.approx((ours[name] - 101_325) / 1e5, abs=0.1)
    tables = [net[name] for name in ("pipe", "compressor", "valve") if name in net]
    rows = [row for table in tables for _, row in table.iterrows()]
    is_on = {row.gtnep_key: row.get("in_service", True) and row.get("opened", True) for row in rows}
    return {key for key in is_on if is_on[key]}, {key for key in is_on if not is_on[key]}


def test_a_failed_pipe_is_out_of_service(tmp_path):
    parts = junction("c"), unit("1"), pipe("twin", "b", "c")
    assert exported(tmp_path, parts, "twin") == ({"compressor:1", "pipe:main"}, {"pipe:twin"})


def test_the_replacement_of_a_failed_pipe_is_out_of_service(tmp_path):
    new = pipe("new", "b", "c", cost=1.0, replaces="pipe:twin")
    parts = junction("c"), unit("1"), pipe("twin", "b", "c"), new
    found = exported(tmp_path, parts, "twin", built="new")
    assert found == ({"compressor:1", "pipe:main"}, {"ne_pipe:new"})


def test_a_failed_compressor_is_isolated_where_another_must_lift(tmp_path):
    found = exported(tmp_path, (junction("c", 55), unit("1"), unit("2", "c")), "compressor:2")
    assert found == ({"compressor:1", "pipe:main"}, {"compressor:2"})


def test_a_failed_compressor_is_bypassed_where_the_gas_has_no_other_way(tmp_path):
    found = exported(tmp_path, (junction("c"), unit("1")), "compressor:1")
    assert found == ({"valve:bypass of 1", "pipe:main"}, {"compressor:1"})


@pytest.mark.parametrize("kind", [Valve, Regulator])
def test_a_failed_valve_or_regulator_is_closed(kind, tmp_path):
    spare = kind(id="spare", start="b", end="c")
    found = exported(tmp_path, (junction("c"), unit("1"), spare), spare.key)
    assert found == ({"compressor:1", "pipe:main"}, {spare.key})
