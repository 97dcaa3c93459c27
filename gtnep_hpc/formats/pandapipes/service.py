"""Which rows of a network take part in pandapipes' simulation.

It searches from the external grids along the branches that are switched on. A junction takes part
if the search reaches it, whatever its own `in_service` says. The search passes a pressure control
only forwards, and an active flow control never.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import networkx as nx

from gtnep_hpc.errors import Mistakes, Place
from gtnep_hpc.formats.pandapipes.net import Net, NetRow

VALVES = ("valve", "valve_pipe")  # these are switched by `opened` alone
_LINKS = ("junction", "from_junction", "to_junction", "return_junction", "flow_junction")


def junctions_of(row: NetRow) -> list[str]:
    """The junctions that a row stands at. A branch has two, its start and its end."""
    names = [row.link(column) for column in _LINKS if column in row.cells]
    if row.table == "valve" and "element" in row.cells and not is_at_pipe(row):
        names.append(row.link("element"))
    return names


def is_at_pipe(valve: NetRow) -> bool:
    """Whether a valve lies between a junction and a pipe, and not between two junctions."""
    return valve.cells.get("et") == "pi"


def is_on(row: NetRow) -> bool:
    if row.table in VALVES:
        return row.is_set("opened")
    return row.is_set("in_service")


def grid_sets(grid: NetRow, quantity: str) -> bool:
    """Whether an external grid sets the pressure ("p") or the temperature ("t")."""
    return grid.cells.get("type") in (quantity, "pt")


class Service:
    """The rows that take part. With `keeps_unreached`, so do the junctions in service that no grid
    reaches, and all that they reach: a candidate might connect them."""

    def __init__(self, net: Net, keeps_unreached: bool) -> None:
        self._net = net
        self.junctions = {row.id: row for row in net.rows("junction")}
        self._check_links()
        self._valves: dict[str, dict[str, list[NetRow]]] = defaultdict(dict)
        for valve in filter(is_at_pipe, net.rows("valve")):
            by_end = self._valves[valve.link("element")]
            by_end.setdefault(valve.link("junction"), []).append(valve)
        self._passages = nx.DiGraph(self._find_passages())
        self._passages.add_nodes_from(self.junctions)
        self.switched_on = {name for name, row in self.junctions.items() if is_on(row)}
        self.reached = self._search(self._roots())
        self._kept = self.reached
        if keeps_unreached:
            self._kept = self._search(self.switched_on)

    def rows(self, table: str) -> list[NetRow]:
        return [row for row in self._net.rows(table) if self.takes_part(row)]

    def takes_part(self, row: NetRow) -> bool:
        if row.table == "junction":
            return row.id in self._kept
        return self.is_live(row) and self._kept.issuperset(junctions_of(row))

    def is_live(self, row: NetRow) -> bool:
        """Whether a row is on. A pipe also needs an open valve at each end that has any."""
        ends = self.valves_of(row).values()
        return is_on(row) and all(any(map(is_on, valves)) for valves in ends)

    def valves_of(self, row: NetRow) -> dict[str, list[NetRow]]:
        """The valves at the ends of a pipe, by their junction."""
        if row.table != "pipe":
            return {}
        return self._valves.get(row.id, {})

    def _check_links(self) -> None:
        if not self.junctions:
            raise Place(self._net.origin).error("the network has no junctions")
        mistakes = Mistakes()
        for rows in self._net.tables.values():
            for row in rows:
                for name in junctions_of(row):
                    if name not in self.junctions and is_on(row):
                        cause = f"there is no junction {name}; name one that exists"
                        mistakes.add(row.place.error(cause))
        mistakes.raise_any()

    def _find_passages(self) -> Iterator[tuple[str, str]]:
        for table in ("pipe", *VALVES, "compressor", "press_control", "flow_control"):
            for row in filter(self.is_live, self._net.rows(table)):
                if is_at_pipe(row) or (table == "flow_control" and row.is_set("control_active")):
                    continue
                start, end = ends_of(row)
                yield start, end
                if table != "press_control":
                    yield end, start

    def _roots(self) -> set[str]:
        grids = [row for row in self._net.rows("ext_grid") if is_on(row) and grid_sets(row, "p")]
        roots = self.switched_on.intersection(row.link("junction") for row in grids)
        if not roots:
            raise Place(self._net.origin).error(
                "no ext_grid in service sets a pressure; put one of type p or pt in service, at a "
                "junction in service"
            )
        return roots

    def _search(self, roots: Iterable[str]) -> set[str]:
        return {name for layer in nx.bfs_layers(self._passages, list(roots)) for name in layer}


def ends_of(branch: NetRow) -> tuple[str, str]:
    """The start and the end. In later versions, a valve names them in columns of its own."""
    if branch.table == "valve" and "element" in branch.cells:
        return branch.link("junction"), branch.link("element")
    return branch.link("from_junction"), branch.link("to_junction")
