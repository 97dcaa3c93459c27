"""The temperature of the gas in each branch, as pandapipes' hydraulic calculation takes it.

It is the mean of those at the branch's start and end. An external grid's `t_k` replaces its
junction's `tfluid_k` where a branch starts, but not where one ends. Our gas has one temperature,
the mean over the pipes. A drop is proportional to the temperature, so a branch's losses are scaled
by its own.
"""

from __future__ import annotations

import statistics
from collections import defaultdict

from gtnep_hpc.formats.pandapipes.net import NetRow
from gtnep_hpc.formats.pandapipes.service import Service, ends_of, grid_sets
from gtnep_hpc.network.form.schema import GAS
from gtnep_hpc.network.form.validation import value_faults

_COLUMN = next(column for column in GAS.stand_ins if column.name == "temperature_k")


class Temperatures:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._own = {row.id: _kelvin(row, "tfluid_k") for row in service.rows("junction")}
        of_grids: dict[str, list[float]] = defaultdict(list)
        for grid in service.rows("ext_grid"):
            if grid_sets(grid, "t") and "t_k" in grid.cells:
                of_grids[grid.link("junction")].append(_kelvin(grid, "t_k"))
        self._at_start = self._own | {name: statistics.mean(k) for name, k in of_grids.items()}
        pipes = [*service.rows("pipe"), *service.rows("valve_pipe")]
        self.of_pipes_k = [self.of_branch_k(pipe) for pipe in pipes]
        self.mean_k = statistics.mean(self.of_pipes_k or self._at_start.values())

    def of_branch_k(self, branch: NetRow) -> float:
        """The mean over the branch's sections. Each of them ends at the temperature of the
        branch's end, and all but the first start on a line between the two junctions' own."""
        start, end = ends_of(branch)
        first = self._at_start[start]
        if start in self._service.valves_of(branch):
            first = self._own[start]
        inner = (self._own[start] + self._own[end]) / 2
        at_starts = inner + (first - inner) / sections_of(branch)
        return (at_starts + self._own[end]) / 2

    def of_valve_at_pipe_k(self, valve: NetRow) -> float:
        junction = valve.link("junction")
        return (self._at_start[junction] + self._own[junction]) / 2


def sections_of(branch: NetRow) -> int:
    sections = int(branch.number("sections", 1))
    if sections < 1:
        raise branch.place.error(f"sections is {sections}; set it to 1 or more")
    return sections


def _kelvin(row: NetRow, column: str) -> float:
    temperature = row.number(column)
    if any(value_faults(_COLUMN, temperature)):
        raise row.place.error(
            f"{column} is {temperature:g}; give it in kelvin, from {_COLUMN.low:g} to "
            f"{_COLUMN.high:g}"
        )
    return temperature
