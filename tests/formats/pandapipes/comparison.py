"""Small networks of pandapipes, and our pressures beside its own."""

import pandapipes as pp
import pytest

from gtnep_hpc import load
from gtnep_hpc.network.elements import thinning
from tests.support.tools import solved

# Of the range of pressures. We take Z once for each pressure level, and pandapipes for each pipe.
TOLERANCE = 0.005


def line(junctions, pipes=None, fluid="lgas", barg=6.0):
    """A grid at junction 0, and a pipe for each pair. By default they form a line."""
    net = pp.create_empty_network("line", fluid=fluid)
    pp.create_junctions(net, junctions, barg, 283.15)
    pp.create_ext_grid(net, 0, barg, 283.15)
    if pipes is None:
        pipes = [(n, n + 1) for n in range(junctions - 1)]
    for start, end in pipes:
        add_pipe(net, start, end)
    return net


def add_pipe(net, start, end, length_km=3.0):
    return pp.create_pipe_from_parameters(
        net, start, end, length_km, inner_diameter_mm=125, k_mm=0.05
    )


def gauge_bar(network):
    result = solved(network)
    assert result.status == "optimal"
    return {
        int(j.id): (result.pressure_pa[j.id] - 101_325 * thinning(j.height_m)) / 1e5
        for j in network.junctions
    }


def simulated(net):
    """pandapipes' pressures under Colebrook's law, at the junctions that it does not leave out."""
    pp.pipeflow(net, friction_model="colebrook", max_iter_hyd=100, use_numba=False)
    return net.res_junction.p_bar.dropna().to_dict()


def assert_pressures(source, theirs):
    """Our network has just these junctions, at these pressures."""
    span = max(theirs.values()) - min(theirs.values())
    assert gauge_bar(load(source).network) == pytest.approx(theirs, abs=TOLERANCE * span)
