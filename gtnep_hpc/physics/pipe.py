"""The pipe law: the drop π_start − π_end as a function of the flow, in bar² and kg/s.

For one pipe it is (λ L / (E² D) + ζ) a² f|f| / A². With a constant λ that is w f|f|, and with
Colebrook's λ (see `Wall`) it has a part that is no parabola. Either way the drop is an odd,
rising function that is convex for f > 0, and drop / f² never rises with f. Pipes in series and in
parallel keep all those properties, so one `PipeLaw` describes any such combination exactly.

A change of variables takes the weight of the gas out of the law. With s = 2 g h / a² at a junction
of height h, the lifted squared pressure π = p² eˢ obeys the law of a level pipe on any constant
slope, once the drop is multiplied by the `slope_factor`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Pipe, Resistor
from gtnep_hpc.physics.ranges import Range, Vector

# The constants of Colebrook's equation, for natural logarithms, and that of the laminar law
_LOG = 2 / math.log(10)
_SMOOTH = 2.51
_LAMINAR = 64.0
_NEWTON_STEPS = 4  # from the start in `_colebrook`, these reach the precision of a float

_PRECISION = 1e-15
_LAST_STEP = 1e-12  # of Newton's method, whose next one would be lost in rounding
_AT_REST_KG_S = 1e-60  # a smaller flow has the slope of none, and its square may underflow
_MOST_STEPS = 60
_SAME = 1e-12  # laws whose numbers differ by less than this share differ by rounding alone

_GRAVITY_M_S2 = 9.80665
_RISE_PER_M = 1e-4  # of the pressure in a column of natural gas, or of air, at most


class PipeLaw(NamedTuple):
    """The law of a pipe, or of pipes in series and in parallel.

    It is the sum of three kinds of drop: `resistance` f|f|, those of the `walls`, and those of the
    `branchings`, each of which is a set of laws in parallel that no simpler term describes.
    """

    resistance: float = 0.0
    walls: tuple[Wall, ...] = ()
    branchings: tuple[tuple[PipeLaw, ...], ...] = ()

    @property
    def is_quadratic(self) -> bool:
        return not (self.walls or self.branchings)

    @property
    def only_wall(self) -> Wall | None:
        """The law's one wall, if it has no other term."""
        if len(self.walls) == 1 and not (self.resistance or self.branchings):
            return self.walls[0]
        return None

    @property
    def only_branches(self) -> tuple[PipeLaw, ...]:
        """The branches of the law's one branching, if it has no other term."""
        if len(self.branchings) == 1 and not (self.resistance or self.walls):
            return self.branchings[0]
        return ()

    @property
    def least_resistance(self) -> float:
        """The greatest w for which the drop is at least w f² at every flow."""
        least = self.resistance
        for wall in self.walls:
            least += wall.least_resistance
        for branches in self.branchings:
            least += _least_in_parallel(branches)
        return least

    def drop(self, flow: float) -> float:
        if self.walls or self.branchings:
            return self.tangent(flow)[0]
        return self.resistance * flow * abs(flow)

    def tangent(self, flow: float) -> tuple[float, float]:
        """The drop at this flow, and its derivative."""
        size = abs(flow)
        drop, slope = self.resistance * size * size, 2 * self.resistance * size
        for wall in self.walls:
            more, steeper = wall.tangent(size)
            drop, slope = drop + more, slope + steeper
        for branches in self.branchings:
            more, steeper = _parallel_tangent(branches, size)
            drop, slope = drop + more, slope + steeper
        return math.copysign(drop, flow), slope

    def flow(self, drop: float) -> float:
        """The inverse of `drop`."""
        size = abs(drop)
        if not (self.walls or self.branchings) or size in (0.0, math.inf):
            return math.copysign(math.sqrt(size / (self.resistance or 1.0)), drop)
        if wall := self.only_wall:
            return math.copysign(wall.inverse_tangent(size)[0], drop)
        if branches := self.only_branches:
            return sum(branch.flow(drop) for branch in branches)
        # On a convex law, Newton's method falls steadily from a flow that is too large.
        flow = math.sqrt(size / self.least_resistance)
        for _ in range(_MOST_STEPS):
            reached, slope = self.tangent(flow)
            step = (reached - size) / slope
            flow -= step
            if step <= _PRECISION * flow:
                break
        return math.copysign(flow, drop)

    def inverse_tangent(self, drop: float) -> tuple[float, float]:
        """The flow at a drop d > 0, and its derivative."""
        if wall := self.only_wall:
            return wall.inverse_tangent(drop)
        flow = self.flow(drop)
        return flow, 1 / self.tangent(flow)[1]

    def polygon(self, flows: Range, touching: Iterable[float] = ()) -> list[tuple[float, float]]:
        """The (flow, drop) corners of a polygon that contains the law on a range of flow.

        The range must not have flows of both signs. The law then lies between its secant and its
        tangents, which are taken at the two ends and at the flows in `touching`. The corners are
        the two ends of the curve and the crossings of neighbouring tangents.
        """
        low, high = flows
        points = sorted({low, high, *(flow for flow in touching if low < flow < high)})
        if self.is_quadratic:
            scale = math.copysign(self.resistance, low + high)
            ends = [(end, scale * end * end) for end in sorted({low, high})]
            return ends + [((s + t) / 2, scale * s * t) for s, t in pairwise(points)]
        tangents = [(flow, *self.tangent(flow)) for flow in points]
        outer = dict.fromkeys((tangents[0], tangents[-1]))  # just one, if the range is a point
        corners = [(flow, drop) for flow, drop, _ in outer]
        for (s, at_s, slope_s), (t, at_t, slope_t) in pairwise(tangents):
            bend = slope_t - slope_s
            reach = (slope_t * (t - s) - (at_t - at_s)) / bend if bend else 0.0
            reach = min(max(reach, 0.0), t - s)  # rounding must not move a corner out of its span
            corners.append((s + reach, at_s + slope_s * reach))
        return corners

    def scaled(self, drop: float = 1.0, flow: float = 1.0) -> PipeLaw:
        """The law that has `drop` times this one's drop at `flow` times its flow."""
        factor = drop / flow**2
        walls = [Wall(w.scale * factor, w.reynolds / flow, w.roughness) for w in self.walls]
        branchings = [tuple(b.scaled(drop, flow) for b in laws) for laws in self.branchings]
        return PipeLaw(self.resistance * factor, tuple(walls), tuple(branchings))

    def drop_multiple(self, other: PipeLaw) -> float | None:
        """The c for which the other law has c times this one's drop at every flow, if any."""
        times = other.least_resistance / self.least_resistance
        if self.is_quadratic and other.is_quadratic:
            return times
        if _are_alike(self.scaled(drop=times), other):
            return times
        return None

    def flow_multiple(self, other: PipeLaw) -> float | None:
        """The c for which the other law has c times this one's flow at every drop, if any."""
        if self == other:
            return 1.0
        if not _have_like_walls(self, other):
            return None
        times = math.sqrt(self.least_resistance / other.least_resistance)
        if self.is_quadratic and other.is_quadratic:
            return times
        if _are_alike(self.scaled(flow=times), other):
            return times
        return None

    def is_below(self, other: PipeLaw) -> bool:
        """Whether its terms show that this law's drop is at most the other's at every flow."""
        scales = {(wall.reynolds, wall.roughness): wall.scale for wall in other.walls}
        return (
            self.least_resistance <= other.least_resistance
            and all(w.scale <= scales.get((w.reynolds, w.roughness), 0.0) for w in self.walls)
            and self.branchings == other.branchings[: len(self.branchings)]
        )

    def rounded(self) -> str:
        """A text that is the same for laws that differ by rounding alone."""
        return " ".join(f"{number:.11e}" for number in _numbers(self))


def law_of(arc: Arc, sound_speed_m_s: float, viscosity_pa_s: float) -> PipeLaw | None:
    """The law of a level pipe or resistor. An arc without friction has none."""
    if not (isinstance(arc, Pipe | Resistor) and arc.has_friction):
        return None
    per_loss = (4 * sound_speed_m_s / (math.pi * arc.diameter_m**2) / PA_PER_BAR) ** 2
    if isinstance(arc, Resistor):
        return PipeLaw(arc.drag_factor * per_loss)
    slenderness = arc.length_m / arc.diameter_m / arc.efficiency**2
    resistance = (arc.friction_factor * slenderness + arc.loss_coefficient) * per_loss
    if not (arc.roughness_m and arc.length_m):
        return PipeLaw(resistance)
    reynolds = 4 / (math.pi * arc.diameter_m * viscosity_pa_s)
    wall = Wall(slenderness * per_loss, reynolds, arc.roughness_m / (3.7 * arc.diameter_m))
    return PipeLaw(resistance, (wall,))


def in_series(first: PipeLaw, second: PipeLaw) -> PipeLaw:
    """The drops add up. Pieces of one kind of pipe become one wall."""
    scales: dict[tuple[float, float], float] = {}
    for wall in (*first.walls, *second.walls):
        kind = wall.reynolds, wall.roughness
        scales[kind] = scales.get(kind, 0.0) + wall.scale
    return PipeLaw(
        first.resistance + second.resistance,
        tuple(Wall(scale, *kind) for kind, scale in sorted(scales.items())),
        first.branchings + second.branchings,
    )


def in_parallel(first: PipeLaw, second: PipeLaw) -> PipeLaw:
    """The flows add up. Parabolas stay a parabola, and twins keep the form of one of them."""
    if first.is_quadratic and second.is_quadratic:
        return PipeLaw((first.resistance**-0.5 + second.resistance**-0.5) ** -2)
    times = first.flow_multiple(second)
    if times:
        return first.scaled(flow=1 + times)
    branches = (first.only_branches or (first,)) + (second.only_branches or (second,))
    return PipeLaw(branchings=(branches,))


def _least_in_parallel(branches: Sequence[PipeLaw]) -> float:
    conductance = 0.0
    for branch in branches:
        conductance += branch.least_resistance**-0.5
    return conductance**-2


def _parallel_tangent(branches: Sequence[PipeLaw], flow: float) -> tuple[float, float]:
    """The drop at which the branches together carry a flow f ≥ 0, and its derivative.

    This is Newton's method on the logarithms. There the flow is nearly a line in the drop, with a
    slope between ½ and 1, so every step lessens the error, also across the end of laminar flow.
    """
    if flow < _AT_REST_KG_S:
        slope = _slope_at_rest(branches)
        return slope * flow, slope
    drop = _least_in_parallel(branches) * flow * flow
    for _ in range(_MOST_STEPS):
        carried = rise = 0.0
        for branch in branches:
            own, steeper = branch.inverse_tangent(drop)
            carried += own
            rise += steeper
        growth = (flow / carried) ** (carried / (rise * drop))
        drop *= growth
        if abs(growth - 1) <= _LAST_STEP:
            break
    return drop, 1 / rise


def _slope_at_rest(branches: Sequence[PipeLaw]) -> float:
    slopes = [branch.tangent(0.0)[1] for branch in branches]
    if not all(slopes):
        return 0.0
    return 1 / sum(1 / slope for slope in slopes)


def _have_like_walls(first: PipeLaw, second: PipeLaw) -> bool:
    """A quick test that laws must pass to be multiples of each other."""
    if len(first.walls) != len(second.walls) or len(first.branchings) != len(second.branchings):
        return False
    pairs = zip(first.walls, second.walls, strict=True)
    return all(math.isclose(a.roughness, b.roughness, rel_tol=_SAME) for a, b in pairs)


def _numbers(law: PipeLaw) -> list[float]:
    """The numbers that define a law, its structure included, as one flat list."""
    numbers = [law.resistance, len(law.walls), *map(len, law.branchings)]
    for wall in law.walls:
        numbers += wall.scale, wall.reynolds, wall.roughness
    for branches in law.branchings:
        for branch in branches:
            numbers += _numbers(branch)
    return numbers


def _are_alike(first: PipeLaw, second: PipeLaw) -> bool:
    ours, theirs = _numbers(first), _numbers(second)
    return len(ours) == len(theirs) and all(
        math.isclose(a, b, rel_tol=_SAME) for a, b in zip(ours, theirs, strict=True)
    )


class PipeLaws:
    """Many laws, evaluated at once on a vector with one flow for each."""

    def __init__(self, laws: Sequence[PipeLaw]) -> None:
        self.least_resistance: Vector = np.array([law.least_resistance for law in laws], float)
        self._resistance = np.array([law.resistance for law in laws], float)
        self._owner = np.array([n for n, law in enumerate(laws) for _ in law.walls], int)
        self._walls = _Walls([wall for law in laws for wall in law.walls])
        self._branched = np.array([n for n, law in enumerate(laws) for _ in law.branchings], int)
        if self._branched.size:
            self._branchings = _Branchings([b for law in laws for b in law.branchings])

    def tangents(self, flows: Vector) -> tuple[Vector, Vector]:
        """The drop of each law at its flow, and its derivative."""
        sizes = np.abs(flows)
        slopes = 2 * self._resistance * sizes
        drops = slopes * sizes / 2
        if self._owner.size:
            more, steeper = self._walls.tangents(sizes[self._owner])
            drops += np.bincount(self._owner, more, len(drops))
            slopes += np.bincount(self._owner, steeper, len(drops))
        if self._branched.size:
            more, steeper = self._branchings.tangents(sizes[self._branched])
            drops += np.bincount(self._branched, more, len(drops))
            slopes += np.bincount(self._branched, steeper, len(drops))
        return np.copysign(drops, flows), slopes


class _Branchings:
    """Many sets of laws in parallel, evaluated at once."""

    def __init__(self, branchings: list[tuple[PipeLaw, ...]]) -> None:
        self._branches = PipeLaws([branch for branches in branchings for branch in branches])
        self._owner = np.repeat(np.arange(len(branchings)), list(map(len, branchings)))
        conductance = self._branches.least_resistance**-0.5
        self._share = conductance / np.bincount(self._owner, conductance)[self._owner]
        self._slope_at_rest = np.array(list(map(_slope_at_rest, branchings)))

    def tangents(self, flows: Vector) -> tuple[Vector, Vector]:
        """The drop of each set at its flow f ≥ 0, and its derivative. Each step shares the flow out
        as the branches' tangents would. The laws are convex, so the common drop rises steadily."""
        owner = self._owner
        is_at_rest = flows < _AT_REST_KG_S
        totals = np.where(is_at_rest, 1.0, flows)
        own = self._share * totals[owner]
        for _ in range(_MOST_STEPS):
            reached, steepness = self._branches.tangents(own)
            slopes = 1 / np.bincount(owner, 1 / steepness)
            drops = slopes * (totals - np.bincount(owner, own - reached / steepness))
            steps = (drops[owner] - reached) / steepness
            own += steps
            if not (np.abs(steps) > _LAST_STEP * own).any():
                break
        slopes = np.where(is_at_rest, self._slope_at_rest, slopes)
        return np.where(is_at_rest, slopes * flows, drops), slopes


class Wall(NamedTuple):
    """The drop that a wall causes: `scale` λ(Re) f² at a flow f ≥ 0, with Re = `reynolds` f.

    λ is the Darcy friction factor. Turbulent flow follows Colebrook's equation,
    1/√λ = −2 log10(k / (3.7 D) + 2.51 / (Re √λ)). Below the Reynolds number at which that meets the
    laminar 64 / Re, which is about 1,000, the flow is laminar. So λ Re² is continuous, rising and
    convex, and λ never rises with Re.
    """

    scale: float
    reynolds: float
    roughness: float  # k / (3.7 D)

    def tangent(self, flow: float) -> tuple[float, float]:
        """The drop at this flow, and its derivative."""
        if flow * self.reynolds <= _transition(self.roughness):
            slope = self.scale * _LAMINAR / self.reynolds
            return slope * flow, slope
        factor, exponent = _colebrook(flow * self.reynolds, self.roughness)
        per_flow = self.scale * factor * flow
        return per_flow * flow, per_flow * exponent

    def inverse_tangent(self, drop: float) -> tuple[float, float]:
        """The flow at a drop d ≥ 0, and its derivative. Colebrook's equation is explicit in it."""
        laminar = self.reynolds / (self.scale * _LAMINAR)
        if laminar * drop * self.reynolds <= _transition(self.roughness):
            return laminar * drop, laminar
        root = math.sqrt(drop / self.scale)  # f √λ
        smooth = _SMOOTH / (self.reynolds * root)
        inner = self.roughness + smooth
        flow = -_LOG * root * math.log(inner)
        return flow, (flow + _LOG * root * smooth / inner) / (2 * drop)

    @property
    def least_resistance(self) -> float:
        """The limit of drop / f² as the flow grows."""
        return self.scale * (_LOG * math.log(self.roughness)) ** -2


class _Walls:
    """Many walls, evaluated at once."""

    def __init__(self, walls: list[Wall]) -> None:
        rows = [(w.scale, w.reynolds, w.roughness, _transition(w.roughness)) for w in walls]
        self._scale, self._reynolds, self._roughness, self._transition = (
            np.array(rows, float).reshape(-1, 4).T.copy()
        )

    def tangents(self, flows: Vector) -> tuple[Vector, Vector]:
        """The drop of each wall at its flow f ≥ 0, and its derivative."""
        reynolds = flows * self._reynolds
        factor, exponent = _colebrook(
            np.maximum(reynolds, self._transition), self._roughness, np.log
        )
        is_laminar = reynolds <= self._transition
        per_flow = self._scale * np.where(is_laminar, _LAMINAR / self._reynolds, factor * flows)
        return per_flow * flows, per_flow * np.where(is_laminar, 1.0, exponent)


def rough_pipe_friction(diameter_m: float, roughness_m: float) -> float:
    """The friction factor of fully turbulent flow, λ = (2 log10(3.7 D / k))⁻². It is the least
    that the pipe can have."""
    return (2 * math.log10(3.7 * diameter_m / roughness_m)) ** -2


def _colebrook(reynolds: Any, roughness: Any, log: Any = math.log) -> tuple[Any, Any]:
    """λ, and the exponent d log(λ Re²) / d log Re, of turbulent flow. `roughness` is k / (3.7 D).
    It takes floats, or arrays together with numpy's `log`."""
    smooth = _SMOOTH / reynolds
    root = -_LOG * log(roughness + 5 * smooth)  # 1 / √λ
    for _ in range(_NEWTON_STEPS):
        inner = roughness + smooth * root
        root = root - (root + _LOG * log(inner)) / (1 + _LOG * smooth / inner)
    return root**-2, 2 / (1 + _LOG * smooth / (roughness + smooth * root))


@lru_cache(maxsize=4096)
def _transition(roughness: float) -> float:
    """The Reynolds number at which the laminar and the turbulent friction factor are equal."""
    reynolds = 1000.0
    for _ in range(50):
        factor, exponent = _colebrook(reynolds, roughness)
        step = (_LAMINAR / (factor * reynolds)) ** (1 / (exponent - 1))
        reynolds *= step
        if abs(step - 1) < 1e-15:
            break
    return reynolds


def lift_exponent(height_m: float, sound_speed_m_s: float) -> float:
    """s = 2 g h / a²."""
    return 2 * _GRAVITY_M_S2 * height_m / sound_speed_m_s**2


def greatest_rise(height_m: float) -> float:
    """The most that the pressure at the foot of a column this high can be, over that at its top."""
    return math.exp(_RISE_PER_M * height_m)


def slope_factor(start: float, end: float) -> float:
    """(e^{s_j} − e^{s_i}) / (s_j − s_i), for a pipe whose ends have these exponents."""
    rise = end - start
    if not rise:
        return math.exp(start)
    return math.exp(start) * (math.expm1(rise) / rise)
