"""Seeded lines, and what they carry when their gas follows GERG-2008.

This uses nothing of the package. A line is pipes and stations, each followed by a junction.
"""

import math
import random
from dataclasses import dataclass, replace

import fluids
import numpy as np
import pandas as pd
import pyaga8
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

GASES = {
    "methane": {"methane": 1.0},
    "lean": {
        "methane": 0.92,
        "ethane": 0.05,
        "propane": 0.01,
        "nitrogen": 0.01,
        "carbon_dioxide": 0.01,
    },
    "rich": {
        "methane": 0.84,
        "ethane": 0.095,
        "propane": 0.03,
        "n_butane": 0.01,
        "nitrogen": 0.007,
        "carbon_dioxide": 0.018,
    },
    "low-calorific": {
        "methane": 0.813,
        "ethane": 0.029,
        "propane": 0.004,
        "n_butane": 0.002,
        "nitrogen": 0.143,
        "carbon_dioxide": 0.009,
    },
}
# Gross calorific values in J/mol, at 15 °C (ISO 6976)
_CALORIFIC = {
    "methane": 891.51e3,
    "ethane": 1562.14e3,
    "propane": 2221.10e3,
    "n_butane": 2879.76e3,
    "hydrogen": 286.15e3,
}
_VISCOSITY_PA_S, _EFFICIENCY, _ROUGHNESS_M = 1.1e-5, 0.8, 2e-5


def blend(shares, hydrogen):
    return {name: share * (1 - hydrogen) for name, share in shares.items()} | {"hydrogen": hydrogen}


def state(shares, pressure_pa, kelvin):
    composition, found = pyaga8.Composition(), pyaga8.Gerg2008()
    for name, share in shares.items():
        setattr(composition, name, share)
    found.set_composition(composition)
    found.pressure, found.temperature = pressure_pa / 1e3, kelvin
    found.calc_density(0)
    found.calc_properties()
    return found


def molar_mass_and_calorific(shares):
    """In kg/mol and J/kg."""
    molar_mass = state(shares, 1e5, 288.15).mm / 1e3
    return molar_mass, sum(_CALORIFIC.get(x, 0) * share for x, share in shares.items()) / molar_mass


@dataclass(frozen=True)
class Step:
    """A pipe if it has a length, and otherwise a compressor, or a regulator if its ratio is 1."""

    least_bar: float  # at the junction after it
    most_bar: float
    length_m: float = 0.0
    diameter_m: float = 0.0
    rise_m: float = 0.0
    speed_m_s: float = math.inf
    ratio: float = 1.0
    power_w: float = math.inf


@dataclass(frozen=True)
class Line:
    """A supply at `inlet_bar`, its steps in order, and one demand at the end."""

    gas: str
    hydrogen: float
    kelvin: float
    inlet_bar: float
    steps: tuple[Step, ...]

    def tables(self):
        """The line with its gas before the hydrogen is blended in, and a demand of 1 kg/s."""
        molar_mass, calorific = molar_mass_and_calorific(GASES[self.gas])
        heights = np.cumsum([0.0, *(step.rise_m for step in self.steps)])
        limits = [(1.1, self.inlet_bar), *((x.least_bar, x.most_bar) for x in self.steps)]
        rows = {
            "gas": [
                {
                    "molar_mass_kg_mol": molar_mass,
                    "temperature_k": self.kelvin,
                    "calorific_j_kg": calorific,
                }
            ],
            "junctions": [
                {
                    "id": f"j{n}",
                    "pressure_min_pa": a * 1e5,
                    "pressure_max_pa": b * 1e5,
                    "height_m": h,
                }
                for n, ((a, b), h) in enumerate(zip(limits, heights, strict=True))
            ],
            "supplies": [{"id": "s", "junction": "j0", "flow_min_kg_s": 0, "flow_max_kg_s": 1e4}],
            "demands": [{"id": "d", "junction": f"j{len(self.steps)}", "flow_kg_s": 1.0}],
        }
        for n, step in enumerate(self.steps):
            table, cells = _row(step)
            ends = {"id": f"a{n}", "start": f"j{n}", "end": f"j{n + 1}"}
            rows.setdefault(table, []).append(ends | cells)
        return {name: pd.DataFrame(table) for name, table in rows.items()}

    def capacity_kg_s(self, viscosity_pa_s=_VISCOSITY_PA_S):
        """The most that the line carries. The viscosity is that at a low pressure."""
        shares = blend(GASES[self.gas], self.hydrogen)
        grid = np.linspace(0.5e5, 130e5, 40)
        states = [state(shares, pressure, self.kelvin) for pressure in grid]
        density = CubicSpline(grid, [x.d * x.mm for x in states])

        def margin(flow):
            """The least share by which a limit is kept."""
            pressure, margins = self.inlet_bar * 1e5, []
            for step in self.steps:
                inlet = pressure
                if step.length_m:
                    pressure = _after_pipe(step, inlet, flow, density, viscosity_pa_s)
                    area = math.pi * step.diameter_m**2 / 4
                    margins.append(1 - flow / area / density(min(inlet, pressure)) / step.speed_m_s)
                elif step.ratio > 1:
                    pressure = _after_compressor(step, inlet, flow, shares, self.kelvin)
                pressure = min(pressure, step.most_bar * 1e5)
                margins.append(pressure / step.least_bar / 1e5 - 1)
            return min(margins)

        return brentq(margin, 0.01, 3000, rtol=1e-5)


def _row(step):
    if step.length_m:
        size = {"diameter_m": step.diameter_m, "length_m": step.length_m}
        cells = size | {"roughness_m": _ROUGHNESS_M}
        if step.speed_m_s < math.inf:
            cells["velocity_max_m_s"] = step.speed_m_s
        return "pipes", cells
    if step.ratio == 1:
        return "regulators", {}
    cells = {"ratio_max": step.ratio, "reverse": "blocked"}
    if step.power_w < math.inf:
        cells["power_max_w"] = step.power_w
    return "compressors", cells


def _after_pipe(pipe, inlet_pa, flow, density, viscosity_pa_s, pieces=30):
    """Integrates p² along the pipe by the midpoint rule. A pipe that runs dry gives 1 bar."""
    flux = flow / (math.pi * pipe.diameter_m**2 / 4)
    # Dense gas is more viscous, as Lee, Gonzalez and Eakin have it for natural gas at 15 °C.
    thickening = math.exp(5.52 * (float(density(inlet_pa)) / 1e3) ** 1.22)
    reynolds = flux * pipe.diameter_m / (viscosity_pa_s * thickening)
    factor = fluids.friction_factor(reynolds, _ROUGHNESS_M / pipe.diameter_m)

    def change(squared):
        pressure = math.sqrt(max(squared, 1e10))
        rho = float(density(pressure))
        friction = factor * pipe.length_m * flux**2 / (2 * pipe.diameter_m * rho)
        return -2 * pressure * (friction + rho * 9.80665 * pipe.rise_m) / pieces

    squared = inlet_pa**2
    for _ in range(pieces):
        squared += change(squared + change(squared) / 2)
    return math.sqrt(max(squared, 1e10))


def _after_compressor(compressor, inlet_pa, flow, shares, kelvin):
    """The outlet pressure at which the isentropic rise of enthalpy takes the whole power."""
    before = state(shares, inlet_pa, kelvin)
    most = inlet_pa * compressor.ratio

    def excess_w(outlet_pa):
        warm = brentq(lambda t: state(shares, outlet_pa, t).s - before.s, kelvin - 1, kelvin + 150)
        work = (state(shares, outlet_pa, warm).h - before.h) / before.mm * 1e3
        return flow * work / _EFFICIENCY - compressor.power_w

    if excess_w(most) <= 0:
        return most
    return brentq(excess_w, inlet_pa, most, rtol=1e-7)


KINDS = (
    "plain",
    "speed",
    "power",
    "speed",
    "booster",
    "hills",
    "ratio",
    "regulator",
    "two stations",
)


def random_line(seed):
    """A seeded line. The seeds take the kinds and the gases in turn."""
    draw = random.Random(seed)
    kind = KINDS[seed % len(KINDS)]
    top = draw.choice((16, 40, 67, 84, 100, 100))
    diameter = draw.choice((0.3, 0.5, 0.9))
    least = top * draw.uniform(0.25, 0.7)
    floor = top * draw.choice((0.1, 0.2))  # of the junctions on the way

    def pipes(km, most, end=floor, speed=math.inf):
        count = draw.randint(1, 3)
        steps = []
        for _ in range(count):
            rise = draw.uniform(-160, 300) if kind == "hills" else 0.0
            steps.append(Step(floor, most, km * 1e3 / count, diameter, rise, speed))
        steps[-1] = replace(steps[-1], least_bar=end)
        return steps

    def station():
        usual_w = 5e6 * (diameter / 0.9) ** 2.5 * top / 100
        power_w = math.inf if kind == "ratio" else usual_w * 10 ** draw.uniform(-0.5, 0.8)
        return [Step(floor, top, ratio=draw.uniform(1.3, 2), power_w=power_w)]

    inlet = top
    km = draw.uniform(40, 200)
    if kind == "speed":
        km = draw.choice((1, 10, 30, 60))
        steps = pipes(km, top, draw.choice((floor, least)), draw.choice((10, 15, 20)))
    elif kind == "booster":  # its power alone decides what it carries
        inlet = top * draw.uniform(0.5, 0.85)
        steps = [replace(*station(), least_bar=0.98 * top, ratio=2.0)]
    elif kind == "regulator":
        lower = top * draw.uniform(0.4, 0.8)
        steps = [*pipes(km / 3, top), Step(floor, lower), *pipes(km, lower, lower * 0.5)]
    elif kind in ("power", "ratio", "two stations"):
        inlet = top * draw.uniform(0.6, 0.9)
        steps = []
        if draw.random() < 0.7:
            steps += pipes(km, top)
        steps += station()
        if kind == "two stations":
            steps += [*pipes(km, top), *station()]
        steps += pipes(draw.choice((10, 100, 150)), top, least)
    else:
        steps = pipes(km, top, least)
    gas = list(GASES)[seed % len(GASES)]
    hydrogen = draw.choice((0, 0, 0, 0.1, 0.2, 0.5, 1))
    return Line(gas, hydrogen, draw.uniform(275, 300), inlet, tuple(steps))
