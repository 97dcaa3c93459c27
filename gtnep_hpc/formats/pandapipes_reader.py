"""Reads a pandapipes network as `pandapipes.pipeflow` runs it under Colebrook's law.

Whatever the network sets stays set: the pressure of an external grid or a pressure control, the
flow of a flow control, the ratio of a compressor, the state of a valve.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from gtnep_hpc.draft import ATMOSPHERE_PA, Draft
from gtnep_hpc.errors import Place, listed
from gtnep_hpc.formats.pandapipes_branches import (
    LOADS,
    Service,
    Temperatures,
    account_for_other_tables,
    arc_fields,
    flow_of,
    grid_sets,
    is_on,
    passive_arcs,
    remark_on_service,
)
from gtnep_hpc.formats.pandapipes_net import (
    Net,
    NetRow,
    ratio_between_ends,
    read_fluid,
    sound_speed_at,
)
from gtnep_hpc.network import elements
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Element,
    Junction,
    Load,
    Network,
    ShownUnit,
)
from gtnep_hpc.network.graph import components, islands
from gtnep_hpc.network.schema import elements_of
from gtnep_hpc.network.validation import faults
from gtnep_hpc.options import LOOPS, NetworkOptions
from gtnep_hpc.physics.pipe import greatest_rise, law_of
from gtnep_hpc.tables.grid import flag

# For loops, for a lighter gas, and since a negative stress shrinks the limit too
_BACKFLOW_MARGIN = 10.0


def read_pandapipes(net: Net, options: NetworkOptions) -> Draft:
    """The components that take part. One that we have no law for is refused by its name."""
    return _Reader(net, options).draft()


class _Reader:
    def __init__(self, net: Net, options: NetworkOptions) -> None:
        self._net = net
        self._options = options
        self._draft = Draft(Place(net.origin))
        has_own_candidates = any(entry != LOOPS for entry in options.candidates)
        self._service = Service(net, keeps_unreached=has_own_candidates)
        self._junctions: dict[str, Junction] = {}
        self._held: set[str] = set()  # the junctions whose pressure is set

    def draft(self) -> Draft:
        net = self._net
        service = self._service
        draft = self._draft
        temperatures = Temperatures(service)
        read_fluid(net, draft, temperatures.mean_k, self._options.assume.compressibility)
        _check_pipeflow_options(net, service, draft)
        account_for_other_tables(net, service, draft)
        rows = service.rows("junction")
        positions = {row.id: row for row in net.rows("junction_geodata")}
        self._junctions = {row.id: self._junction(row, positions.get(row.id)) for row in rows}
        grids = self._grids()
        self._refuse_unreached_controls_of(grids)
        heights = {name: self._height_m(name) for name in self._junctions}
        arcs = [
            *passive_arcs(service, temperatures, heights),
            *self._compressors(),
            *self._pressure_controls(),
            *self._flow_controls(),
        ]
        junctions = [(self._junctions[row.id], row) for row in rows]
        found: list[tuple[Element, NetRow]] = [*junctions, *self._without_rings(arcs)]
        for element, row in (*found, *self._loads()):
            draft.add(element, row.place)
        draft.are_stations_level = False
        draft.unlooped = {arc.key for arc, row in arcs if row.table == "valve_pipe"}
        self._keep_flow_controls_open(found)
        self._add_grids(grids)
        self._remark(temperatures)
        return draft

    def _junction(self, row: NetRow, position: NetRow | None) -> Junction:
        height = row.number("height_m", 0.0)
        if not abs(height) <= 1e4:
            raise row.place.error(f"height_m must be within 10,000 m of sea level, not {height:g}")
        x, y = None, None
        if position and {"x", "y"} <= position.cells.keys():
            x, y = position.number("x"), position.number("y")
        counted_m = 0.0 if "heights" in self._options.ignore else height
        return Junction(
            id=row.id,
            pressure_min_pa=self._draft.gas.atmosphere_pa(counted_m),
            pressure_max_pa=self._options.assume.pressure_max_bar * PA_PER_BAR,
            name=row.name,
            x=x,
            y=y,
            height_m=height,
        )

    def _height_m(self, name: str) -> float:
        """A junction's height, as far as it counts."""
        if "heights" in self._options.ignore:
            return 0.0
        return self._junctions[name].height_m

    def _absolute_pa(self, name: str, gauge_bar: float) -> float:
        return self._draft.gas.atmosphere_pa(self._height_m(name)) + gauge_bar * PA_PER_BAR

    def _hold(self, name: str, pressure_pa: float) -> None:
        self._held.add(name)
        self._junctions[name] = replace(
            self._junctions[name], pressure_min_pa=pressure_pa, pressure_max_pa=pressure_pa
        )

    def _grids(self) -> dict[str, NetRow]:
        """One external grid for each junction that has any. It holds their mean pressure."""
        by_junction: dict[str, list[NetRow]] = {}
        for row in self._service.rows("ext_grid"):
            if grid_sets(row, "p"):
                by_junction.setdefault(row.link("junction"), []).append(row)
            elif not grid_sets(row, "t"):
                self._draft.warnings.append(
                    f"ext_grid {row.id} sets nothing, as in pandapipes. Give it the type p or pt."
                )
        for name, rows in by_junction.items():
            gauge_bar = statistics.mean(row.number("p_bar") for row in rows)
            self._hold(name, self._absolute_pa(name, gauge_bar))
            if len(rows) > 1:
                self._draft.notes.append(
                    f"Junction {name} has the mean pressure of ext_grid "
                    f"{listed(row.id for row in rows)}: {gauge_bar:g} barg."
                )
        return {name: rows[-1] for name, rows in by_junction.items()}

    def _refuse_unreached_controls_of(self, grids: dict[str, NetRow]) -> None:
        """Refuse a control of a grid's junction that takes no part. pandapipes still averages its
        set point into the grid's pressure, which no owner means."""
        for row in self._net.rows("press_control"):
            if self._service.takes_part(row) or not (is_on(row) and row.is_set("control_active")):
                continue
            name = row.link("controlled_junction")
            if name in grids:
                raise row.place.error(
                    f"no ext_grid reaches it, yet pandapipes lets it change the pressure of the "
                    f"one at junction {name}; take it out of service"
                )

    def _add_grids(self, grids: dict[str, NetRow]) -> None:
        draft = self._draft
        for name, most in _backflow_limits(draft.assembled(), grids).items():
            supply = elements.Supply(
                id=f"ext_grid_{grids[name].id}",
                junction=name,
                flow_min_kg_s=0.0 - most,
                flow_max_kg_s=math.inf,
            )
            draft.add(supply, grids[name].place)
        draft.notes.append("An external grid holds its pressure, and gives or takes any flow.")

    def _ratio(self, arc: dict[str, Any], level_ratio: float) -> float:
        """A station's ratio, with the weight of the gas between its ends taken in."""
        rise_m = self._height_m(arc["end"]) - self._height_m(arc["start"])
        if not rise_m:
            return level_ratio
        self._draft.notes.append(
            "Where the ends of a compressor or flow_control differ in height, its ratio takes in "
            "the weight of the gas."
        )
        highest_pa = max(self._junctions[name].pressure_max_pa for name in self._held)
        speed = sound_speed_at(self._draft, highest_pa, self._options.hydrogen)
        return ratio_between_ends(level_ratio, rise_m, speed)

    def _compressors(self) -> Iterator[tuple[Arc, NetRow]]:
        for row in self._service.rows("compressor"):
            self._draft.notes.append(
                "Compressors keep their pressure_ratio, at any flow and power."
            )
            arc = arc_fields(row)
            ratio = self._ratio(arc, row.number("pressure_ratio"))
            yield Compressor(**arc, ratio_min=ratio, ratio_max=ratio, reverse="bypass"), row

    def _active(self, table: str) -> list[NetRow]:
        return [row for row in self._service.rows(table) if row.is_set("control_active")]

    def _pressure_controls(self) -> Iterator[tuple[Arc, NetRow]]:
        for row in self._active("press_control"):
            self._draft.notes.append(
                "A press_control is a regulator with that set point. It may close, and it never "
                "raises the pressure or lets gas flow back."
            )
            name = row.link("controlled_junction")
            arc = arc_fields(row)
            if name not in self._junctions:
                raise row.place.error(
                    f"there is no junction {name} that an ext_grid reaches; give it another "
                    "controlled_junction, or take it out of service"
                )
            pressure_pa = self._absolute_pa(name, row.number("controlled_p_bar"))
            if name == arc["end"]:
                arc |= {"pressure_out_min_pa": pressure_pa, "pressure_out_max_pa": pressure_pa}
            elif name in self._held and self._junctions[name].pressure_max_pa != pressure_pa:
                raise row.place.error(
                    f"junction {name} is held at another pressure already; give it another "
                    "controlled_junction, or take it out of service"
                )
            else:
                self._hold(name, pressure_pa)
            yield elements.Regulator(**arc, flow_min_kg_s=0.0), row

    def _flow_controls(self) -> Iterator[tuple[Arc, NetRow]]:
        for row in self._active("flow_control"):
            self._draft.notes.append(
                "A flow_control is a regulator that passes its set flow. It never raises the "
                "pressure."
            )
            arc = arc_fields(row)
            flow = row.number("controlled_mdot_kg_per_s")
            if flow < 0:
                arc |= {"start": arc["end"], "end": arc["start"]}
            arc |= {"flow_min_kg_s": abs(flow), "flow_max_kg_s": abs(flow)}
            yield elements.Regulator(**arc, ratio_max=self._ratio(arc, 1.0)), row

    def _keep_flow_controls_open(self, found: list[tuple[Element, NetRow]]) -> None:
        """Keep each flow control active. A regulator may close, and a plan could then save what
        the set flow needs."""
        for arc, row in found:
            if not (isinstance(arc, elements.Regulator) and row.table == "flow_control"):
                continue
            if arc.flow_max_kg_s and self._service.reached.issuperset((arc.start, arc.end)):
                setting = elements.Setting(
                    id=arc.id, group=arc.id, decision="set", arc=arc.key, state="active"
                )
                self._draft.add(setting, row.place)

    def _without_rings(self, arcs: list[tuple[Arc, NetRow]]) -> Iterator[tuple[Arc, NetRow]]:
        """Leave out each branch that ends where it starts: it moves no gas between junctions."""
        rings = []
        for arc, row in arcs:
            if arc.start != arc.end:
                yield arc, row
            elif isinstance(arc, elements.Station) and row.table != "flow_control":
                raise row.place.error(
                    f"it starts and ends at junction {arc.start}; give it another end, or take it "
                    "out of service"
                )
            else:
                rings.append(f"{row.table} {row.id}")
        if rings:
            self._draft.notes.append(
                f"These end where they start, so are left out: {listed(rings)}."
            )

    def _loads(self) -> Iterator[tuple[Load, NetRow]]:
        for table in LOADS:
            kind = elements.Supply if table == "source" else elements.Demand
            prefix = "" if table == "sink" else f"{table}_"
            rows = self._service.rows(table)
            for row in rows:
                flow = flow_of(row)
                limits: dict[str, Any] = {"flow_min_kg_s": flow, "flow_max_kg_s": flow}
                yield kind(id=prefix + row.id, junction=row.link("junction"), **limits), row
            empty = [row.id for row in rows if "mdot_kg_per_s" not in row.cells]
            if empty:
                self._draft.warnings.append(
                    f"No flow is given, so it is 0, as in pandapipes: {table} {listed(empty)}. "
                    "Fill in mdot_kg_per_s."
                )
            if rows and table == "mass_storage":
                self._draft.notes.append("A mass_storage is a demand of its present flow.")

    def _remark(self, temperatures: Temperatures) -> None:
        draft = self._draft
        assume = self._options.assume
        draft.shown_units["pressure"] = ShownUnit("pressure", "barg", PA_PER_BAR, ATMOSPHERE_PA)
        remark_on_service(self._net, self._service, draft)
        _remark_on_friction(self._net, draft, self._options.friction)
        if len(set(temperatures.of_pipes_k)) > 1:
            draft.notes.append(
                f"The gas has the pipes' mean temperature, {temperatures.mean_k:.5g} K. Each "
                f"pipe's own ({min(temperatures.of_pipes_k):.5g} to "
                f"{max(temperatures.of_pipes_k):.5g} K) counts through its efficiency."
            )
        draft.notes.append(
            "pandapipes has no pressure limits, and pn_bar is only a first guess. Junctions may "
            f"range from 0 barg to {assume.pressure_max_bar:g} bar (assumed value "
            "pressure_max_bar)."
        )
        if assume.pressure_min_barg is None:
            draft.warnings.append(
                "pandapipes gives the demands no least pressure, so they count as served at 0 "
                "barg. Say what they need, as with --assume pressure_min_barg=0.9."
            )
            if self._options.candidates:  # it can be simulated as it is, but no plan is priced
                cause = "pandapipes gives the demands no least pressure, and a plan depends on it"
                cure = flag("--assume pressure_min_barg=0.9", "give your own figure, or 0")
                draft.lacking.add(draft.place.error(cause, [cure]))


def _backflow_limits(network: Network, grids: Collection[str]) -> dict[str, float]:
    """For the junction of each grid, a flow in kg/s that it never has to take more than.

    In pandapipes a grid gives or takes any flow. Our models need a finite throughput, so a grid's
    supply gets a least flow that is lower than the network can make it. The `network` holds the
    fixed loads, and each grid's pressure as its junction's limits.
    """
    limits = dict.fromkeys(grids, 0.0)
    if len(grids) > 1 and any(faults(network, elements_of(network))):
        return limits  # the network will be refused, and its laws might not evaluate
    for island in map(set, islands(network)):
        own = [name for name in grids if name in island]
        if not own:
            continue
        loads = (load for load in network.loads if load.junction in island)
        fed_in = math.fsum(max(load.injection_kg_s[1], 0.0) for load in loads)
        if len(own) == 1:
            limits[own[0]] = fed_in
        else:
            for name, flow in _transit_kg_s(network, island, own).items():
                limits[name] = fed_in + _BACKFLOW_MARGIN * flow
    return limits


def _transit_kg_s(network: Network, island: set[str], grids: list[str]) -> dict[str, float]:
    """The flow in the pipes around each grid when the highest pressure of any grid, raised by every
    compressor, stands at their other ends."""
    junctions = {j.id: j for j in network.junctions if j.id in island}
    arcs = [arc for arc in network.arcs if arc.start in island and arc.end in island]
    heights = [junction.height_m for junction in junctions.values()]
    highest = max(junctions[name].pressure_max_pa for name in grids)
    highest *= greatest_rise(max(heights) - min(heights))
    highest *= math.prod(max(arc.ratio_max, 1.0) for arc in arcs if isinstance(arc, Compressor))
    highest = min(highest, max(junction.pressure_max_pa for junction in junctions.values()))
    hubs = components(junctions, ((arc.start, arc.end) for arc in arcs if not arc.has_friction))
    flows = {}
    for hub in map(set, hubs):
        for name in hub.intersection(grids):
            drop = (highest**2 - junctions[name].pressure_max_pa ** 2) / PA_PER_BAR**2
            around = (arc for arc in arcs if (arc.start in hub) != (arc.end in hub))
            laws = [law_of(a, network.sound_speed_m_s, network.viscosity_pa_s) for a in around]
            flows[name] = math.fsum(math.sqrt(drop / law.least_resistance) for law in laws if law)
    return flows


def _check_pipeflow_options(net: Net, service: Service, draft: Draft) -> None:
    """Refuse the options under which pandapipes solves other equations than we do."""
    if net.options.get("mode") == "bidirectional":
        raise draft.place.error(
            "user_pf_options has the mode bidirectional, in which temperatures follow the flows, "
            "and ours are fixed; set the mode to hydraulics"
        )
    differing = service.reached ^ service.switched_on
    if differing and not net.options.get("check_connectivity", True):
        raise draft.place.error(
            "user_pf_options turns check_connectivity off, and the junctions in service are not "
            f"those that an ext_grid reaches (junction {listed(sorted(differing))}); turn it on"
        )


def _remark_on_friction(net: Net, draft: Draft, chosen: str) -> None:
    """Say in which simulation a plan holds. `chosen` is the user's own choice of a law."""
    model = _friction_model(net)
    if chosen or model == "colebrook":
        return
    check = 'To simulate a plan, call pandapipes.pipeflow with friction_model="colebrook".'
    if not model:
        draft.notes.append(
            "The network names no friction_model, so it gets Colebrook's law, and not pandapipes' "
            f"default, which is Nikuradse's. {check}"
        )
    elif model in ("swamee-jain", "swameejain"):
        draft.notes.append(
            f"The friction_model swamee-jain is read as Colebrook's law, which it fits. {check}"
        )
    else:
        draft.warnings.append(
            f"The network's friction_model is {model}, but the answer is for Colebrook's law, "
            f"which gives turbulent flow more friction. {check} Confirm the law with --friction "
            "colebrook, or take --friction rough: Nikuradse's law without its laminar term."
        )


def _friction_model(net: Net) -> str:
    """The model's name. It may be an object, which a file holds as it prints: `Colebrook(...)`."""
    model = net.options.get("friction_model") or ""
    if not isinstance(model, str):
        return type(model).__name__.lower()
    printed = re.fullmatch(r"(\w+)\(.*\)", model)
    if printed:
        return printed[1].lower()
    return model
