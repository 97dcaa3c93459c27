"""Narrowing the domain by optimisation over the relaxation's LP, with the cost cut off.

Every plan below the cut-off lies in that LP. So it respects each flow's least and greatest value
there, and uses no mode whose binary cannot reach 1. Narrower ranges give thinner polygons and so a
tighter LP, which makes it worth repeating.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean

from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.network.physics import Range
from gtnep_hpc.solvers.common import Termination, Vector
from gtnep_hpc.solvers.highs import Polyhedron
from gtnep_hpc.solvers.program import Program

# An LP optimum is exact only up to the solver's tolerances (1e-7 on each of many columns).
_ABSOLUTE_MARGIN = 1e-5  # in the column's unit
_RELATIVE_MARGIN = 1e-4
_NOT_WORTH_AN_LP = 0.01  # of the range's width: a known point is this close to the bound
_SHORT_OF_ONE = 0.99
_POINTS_KEPT = 60

Target = tuple[int, list[Range], int]  # a column, and the list and index of its range


def tighten(
    relaxation: Relaxation,
    cutoff: float,
    should_stop: Callable[[], bool],
    nodes: Iterable[int] = (),
    threads: int = 1,
) -> float:
    """Narrow the relaxation's flows and modes, and the pressures of `nodes`, in its domain.
    Returns the mean share of their width that the ranges lost."""
    domain = relaxation.domain
    targets: list[Target] = [
        *((column, domain.chain, chain) for chain, column in relaxation.chain.items()),
        *((relaxation.squared_pressure[node], domain.squared_pressure, node) for node in nodes),
    ]
    switches = [edge for edge in relaxation.choice if edge in relaxation.problem.reduced.switches]
    program = relaxation.program.with_cutoff(cutoff)
    points: list[Vector] = []

    # The threads draw from these, so each range and each switch is changed by one thread only.
    open_targets, open_switches = iter(targets), iter(switches)

    def work(_: int) -> list[float]:
        prober = _Prober(program, points, should_stop)
        gains = [prober.narrow(*target) for target in open_targets]
        for edge in open_switches:
            if len(domain.choices[edge]) > 1:
                columns = relaxation.choice[edge]
                domain.choices[edge] = [k for k in columns if prober.can_choose(columns[k])]
        return gains

    with ThreadPoolExecutor(threads) as pool:
        return fmean([gain for gains in pool.map(work, range(threads)) for gain in gains] or [0.0])


class _Prober:
    """After any LP that does not end optimal it concludes nothing more: an empty LP is left for
    the MILP solver to confirm."""

    def __init__(
        self, program: Program, points: list[Vector], should_stop: Callable[[], bool]
    ) -> None:
        self._polyhedron, self._points, self._should_stop = Polyhedron(program), points, should_stop
        self._gave_up = False

    def narrow(self, column: int, ranges: list[Range], index: int) -> float:
        low, high = ranges[index]
        width = high - low
        margin = _ABSOLUTE_MARGIN * self._polyhedron.unit(column) + _RELATIVE_MARGIN * width
        near = _NOT_WORTH_AN_LP * width + margin
        if (least := self._least(column, 1.0, low + near)) is not None:
            low = min(max(least - margin, low), high)
        if (least := self._least(column, -1.0, near - high)) is not None:
            high = max(min(margin - least, high), low)
        ranges[index] = low, high
        self._polyhedron.restrict(column, low, high)
        return 1 - (high - low) / width if width else 0.0

    def can_choose(self, column: int) -> bool:
        least = self._least(column, -1.0, -_SHORT_OF_ONE)
        if least is None or -least >= _SHORT_OF_ONE:
            return True
        self._polyhedron.restrict(column, 0.0, 0.0)
        return False

    def _least(self, column: int, sign: float, low_enough: float) -> float | None:
        """The minimum of sign · x[column]; None if it is unknown, or known to be `low_enough`."""
        if self._gave_up or any(
            sign * p[column] <= low_enough for p in self._points[-_POINTS_KEPT:]
        ):
            return None
        termination, point = self._polyhedron.minimise(column, sign)
        self._gave_up = termination is not Termination.OPTIMAL or self._should_stop()
        if termination is not Termination.OPTIMAL:
            return None
        self._points.append(point)
        del self._points[:-_POINTS_KEPT]
        return sign * float(point[column])
