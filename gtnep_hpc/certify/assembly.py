"""Putting the plans of districts together, one district after the other."""

from __future__ import annotations

from gtnep_hpc.certify.district import District, cut_down
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.reduce.zones import Link


class Assembly:
    """A plan of the districts that are placed so far, with all their links."""

    def __init__(self) -> None:
        self._built: set[str] = set()
        self._pressure_pa: dict[str, float] = {}
        self._flow_kg_s: dict[str, float] = {}

    @property
    def plan(self) -> Plan:
        return Plan(tuple(self._built), self._pressure_pa, self._flow_kg_s)

    def misfits(self, district: District, plan: Plan) -> set[int]:
        """The placed zones whose links to the district fail at this plan's pressures and flows."""
        zones = district.zones
        failing = set()
        for link, near, far in self._links_to(district):
            network = zones.link_alone(link, link.flow_in(plan))
            flows = {arc.key: self._flow_kg_s[arc.key] for arc in link.arcs}
            pressures = {near: plan.pressure_pa[near], far: self._pressure_pa[far]}
            of_link = Plan(tuple(self._built.intersection(flows)), pressures, flows)
            if not Progress(network, Result(), 0.0).offer(of_link):
                failing.add(zones.of[far])
        return failing

    def beside(self, district: District, plan: Plan) -> Plan:
        """The district's plan, with its links to placed districts as those have them."""
        links = self._links_to(district)
        flows = {arc.key: self._flow_kg_s[arc.key] for link, _, _ in links for arc in link.arcs}
        pressures = {far: self._pressure_pa[far] for _, _, far in links}
        built = [key for key in plan.built if key not in flows]
        built += (key for key in flows if key in self._built)
        return Plan(tuple(built), plan.pressure_pa | pressures, plan.flow_kg_s | flows)

    def place(self, district: District, plan: Plan) -> None:
        """Take what the plan has of the district's own zones, and of their links."""
        zones = district.zones
        own = cut_down(plan, zones.junctions(district.own), zones.arcs(district.own))
        self._built.difference_update(own.flow_kg_s)
        self._built.update(own.built)
        self._pressure_pa |= own.pressure_pa
        self._flow_kg_s |= own.flow_kg_s

    def _links_to(self, district: District) -> list[tuple[Link, str, str]]:
        """The links from a district to those that are placed, with their near and far ends."""
        found = []
        for link in district.zones.links(district.own):
            if link.start in self._pressure_pa:
                found.append((link, link.end, link.start))
            elif link.end in self._pressure_pa:
                found.append((link, link.start, link.end))
        return found
