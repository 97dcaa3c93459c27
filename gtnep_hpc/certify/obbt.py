"""Optimisation-based bound tightening (OBBT), over the relaxation's LP with the cost cut off.

Every plan below the cut-off lies in that LP. So it respects each flow's least and greatest value
there, and uses no mode whose binary cannot reach 1. Each such bound is computed from the LP's
multipliers, and holds whatever those are (see `Polyhedron`). They are also kept, and narrow the
ranges of all options (`option_ranges.py`).

Narrower ranges give thinner polygons and so a tighter LP, which is therefore built anew from time
to time, also within a round. An LP is skipped where an earlier one's solution shows that it would
gain little. The LPs do not depend on each other, so the task's threads share them out.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import fmean

import numpy as np

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.lagrangian import Aggregator, Inequalities
from gtnep_hpc.certify.option_ranges import margin, narrow_options
from gtnep_hpc.certify.relaxation import Relaxation
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.solvers.highs import Minimum, Polyhedron

_SHORT_OF_ONE = 0.99
_INWARDS = (1, -1)  # from the lower end of a range, and from its upper end


class CutOffLp:
    """A relaxation's LP with the cost cut off. It is solved for its least cost first.

    `bound` is what that proves, and `solution` is where. An LP without an optimum proves nothing:
    an empty one is left for the MILP solver to confirm. Its inequalities join those `kept` from
    earlier LPs of the same edges, whose domain must have held this one's.
    """

    def __init__(
        self,
        context: Context,
        relaxation: Relaxation,
        cutoff: float,
        kept: Inequalities | None = None,
    ) -> None:
        self.relaxation = relaxation
        self.cutoff = cutoff
        self.kept = kept or Inequalities(relaxation, context.parameters.lagrangian_terms)
        self.bound = 0.0
        before = context.budget.work
        with context.progress.phase("presolve"):
            program = relaxation.program.with_cutoff(cutoff)
            self.polyhedron = Polyhedron(program, context.budget.spend)
            self.solution = self.polyhedron.cheapest(context.progress.seconds_left)
            self.aggregator = Aggregator(self.kept, relaxation, self.polyhedron, cutoff)
            if self.solution:
                self.bound = self.solution.bound
                self.aggregator.keep_cheapest(self.solution.multipliers)
        self.work = context.budget.work - before


def tighten(
    context: Context,
    lp: CutOffLp,
    nodes: Iterable[int] = (),
    save: Callable[[], None] = lambda: None,
) -> float:
    """One round: tighten the flows and modes, and the pressures of `nodes`, in the relaxation's
    domain, and propagate that. Returns the mean share of their width that those ranges lost.
    `save` is called between LPs."""
    return _Round(context, lp, nodes, save).run()


def looseness(relaxation: Relaxation, loop: int) -> float:
    """How many units of pressure the relaxation may be off on the edges of one loop flow. For a
    bundle that is the distance from its law to its secant."""
    problem = relaxation.problem
    domain = relaxation.domain
    low, high = domain.loop_flow[loop]
    total = 0.0
    for edge in problem.loops.members[loop]:
        bundle = problem.reduced.bundles.get(edge)
        if bundle:
            laws = (bundle.options[k].law for k in domain.choices[edge])
            resistance = max((law.least_resistance for law in laws if law), default=0.0)
            total += resistance * ((high - low) / 2) ** 2 / problem.drop_unit(domain, edge)
        elif edge in problem.reduced.limited:
            total += (high - low) / relaxation.flow_unit(edge) / 10
    return total


class _Round:
    """One round of OBBT.

    A *target* is a range to narrow, and each has two *ends*. Row 0 of an array over the targets is
    about their lower ends, and row 1 about their upper ends: that number is the end's `side`.
    """

    def __init__(
        self, context: Context, lp: CutOffLp, nodes: Iterable[int], save: Callable[[], None]
    ) -> None:
        self._context = context
        self._lp = lp
        self._save = save
        self._lock = threading.Lock()
        relaxation = lp.relaxation
        self._domain = relaxation.domain
        self._nodes = list(nodes)
        # A core has the laws of only some of its blocks' loop flows.
        with_laws = {relaxation.problem.loops.links[edge].loop for edge in relaxation.edges}
        self._loops = [
            loop
            for loop in relaxation.loop_flow
            if loop in with_laws and looseness(relaxation, loop) > context.parameters.obbt_loose
        ]
        self._targets = [(self._domain.loop_flow, loop) for loop in self._loops]
        self._targets += [(self._domain.squared_pressure, node) for node in self._nodes]
        self._is_open = np.ones((2, len(self._targets)), dtype=bool)
        # The least and the greatest value of each target in any solution so far
        self._seen = np.repeat([[np.inf], [-np.inf]], len(self._targets), axis=1)
        self._ranges = self._present_ranges()
        self._has_given_up = False
        self._seconds_saved = 0.0

    def run(self) -> float:
        context = self._context
        widths = self._ranges[1] - self._ranges[0]
        while self._lp.solution:
            with context.progress.phase("presolve"):
                self._tighten_ranges(self._lp.solution.values)
                if self._has_given_up or not self._is_open.any():
                    self._drop_modes(self._lp.solution.values)
                    break
            self._propagate()
            relaxation = context.relax(self._domain, self._lp.relaxation.edges)
            self._lp = CutOffLp(context, relaxation, self._lp.cutoff, self._lp.kept)
        self._propagate()
        low, high = self._present_ranges()
        if self._seconds_saved:
            context.log(f"threads saved {self._seconds_saved:.2f} s of OBBT")
        losses = [1 - new / old for new, old in zip(high - low, widths, strict=True) if old]
        return fmean(losses) if losses else 0.0

    def _propagate(self) -> None:
        with self._context.progress.phase("presolve"):
            narrow_options(self._context, self._domain, self._lp.kept, self._lp.cutoff)

    def _present_ranges(self) -> Vector:
        return np.array([ranges[index] for ranges, index in self._targets]).reshape(-1, 2).T

    def _tighten_ranges(self, cheapest: Vector) -> None:
        """Narrow ends until the LP is worth building anew. Each thread has a copy of it."""
        context = self._context
        tuning = context.parameters
        lp = self._lp
        is_long = lp.work * len(self._targets) >= tuning.obbt_threads_work
        threads = context.threads if is_long else 1
        columns = [lp.relaxation.loop_flow[loop] for loop in self._loops]
        columns += [lp.relaxation.squared_pressure[node] for node in self._nodes]
        self._ranges = self._present_ranges()
        until = context.budget.work + tuning.obbt_renewal * lp.work * threads
        solve = partial(self._solve_ends, columns=columns, last=cheapest[columns], until=until)
        if threads == 1:
            solve(lp.polyhedron)
            return
        copies = [lp.polyhedron.copy() for _ in range(threads - 1)]
        with ThreadPoolExecutor(threads) as pool:
            seconds = list(pool.map(solve, [lp.polyhedron, *copies]))
        self._seconds_saved += sum(seconds) - max(seconds)

    def _solve_ends(
        self, polyhedron: Polyhedron, columns: list[int], last: Vector, until: float
    ) -> float:
        """One thread's share, which ends when the work reaches `until`. `last` has the targets'
        values at the polyhedron's vertex. Returns the CPU time that it took."""
        began = time.thread_time()
        held = self._ranges.copy()  # the ranges that this thread's polyhedron has
        units = np.array([polyhedron.unit(column) for column in columns])
        while end := self._next_end(last, units):
            side, target = end
            for other in np.flatnonzero((held != self._ranges).any(axis=0)):
                held[:, other] = self._ranges[:, other]
                polyhedron.restrict(columns[other], *held[:, other])
            minimum = self._minimum(polyhedron, columns[target], _INWARDS[side])
            if minimum is None:
                break
            last = minimum.values[columns]
            self._lp.aggregator.keep(minimum.multipliers)
            self._narrow(side, target, _INWARDS[side] * minimum.bound, units[target])
            if self._context.budget.work > until:
                break
        return time.thread_time() - began

    def _next_end(self, last: Vector, units: Vector) -> tuple[int, int] | None:
        """The open end that the `last` optimum is nearest to, which needs the fewest pivots."""
        with self._lock:
            low, high = self._ranges
            seen = self._seen
            seen[:] = np.minimum(seen[0], last), np.maximum(seen[1], last)
            near = self._context.parameters.obbt_near * (high - low)
            near += margin(high - low, units)
            self._is_open &= np.array([seen[0] - low, high - seen[1]]) > near
            if self._has_given_up or not self._is_open.any():
                return None
            room = np.array([last - low, high - last]) / np.maximum(high - low, 1e-300)
            nearest = int(np.where(self._is_open, room, np.inf).argmin())
            side, target = divmod(nearest, len(low))
            self._is_open[side, target] = False
            return side, target

    def _narrow(self, side: int, target: int, extreme: float, unit: float) -> None:
        with self._lock:
            low, high = self._ranges[:, target]
            safe = extreme - _INWARDS[side] * margin(high - low, unit)
            self._ranges[side, target] = min(max(safe, low), high)
            ranges, index = self._targets[target]
            ranges[index] = tuple(self._ranges[:, target].tolist())
            self._save()

    def _drop_modes(self, cheapest: Vector) -> None:
        """Drop each mode whose binary cannot reach 1 in the LP."""
        polyhedron = self._lp.polyhedron
        choices = self._domain.choices
        most = cheapest.copy()  # each column's greatest value in any solution so far
        for edge, columns in self._lp.relaxation.choice.items():
            if edge not in self._context.problem.reduced.switches or len(choices[edge]) <= 1:
                continue
            for mode, column in columns.items():
                if most[column] >= _SHORT_OF_ONE:
                    continue
                minimum = self._minimum(polyhedron, column, -1.0)
                if minimum is None:
                    return
                np.maximum(most, minimum.values, out=most)
                if -minimum.bound < _SHORT_OF_ONE:
                    polyhedron.restrict(column, 0.0, 0.0)
                    choices[edge] = [k for k in choices[edge] if k != mode]

    def _minimum(self, polyhedron: Polyhedron, column: int, sign: float) -> Minimum | None:
        """The least of sign · x[column]. None once the round must end."""
        if self._has_given_up:
            return None
        minimum = polyhedron.minimise(column, sign)
        if minimum is None:
            self._has_given_up = True
            return None
        if self._context.is_over():
            self._has_given_up = True
        return minimum
