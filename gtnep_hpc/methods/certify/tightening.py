"""Narrowing the domain by optimisation: each flow is minimised and maximised over the LP.

Every plan below the cut-off lies in the relaxation's LP, so it respects the extremes found. Narrower
ranges give thinner polygons and so a tighter LP, which makes it worth repeating.
"""

from __future__ import annotations

import math, os
from collections.abc import Callable, Iterable

from gtnep_hpc.methods.certify.domain import Domain, Range
from gtnep_hpc.methods.certify.relaxation import Relaxation
from gtnep_hpc.solvers.common import Termination, Vector
from gtnep_hpc.solvers.highs import Polyhedron

# An LP optimum is exact only up to the solver's tolerances (1e-7 on each of many columns).
_ABSOLUTE_MARGIN = 1e-5
_RELATIVE_MARGIN = 1e-4
_NOT_WORTH_AN_LP = 0.01  # of the range's width


def tighten(
    relaxation: Relaxation, cutoff: float, nodes: Iterable[int], should_stop: Callable[[], bool]
) -> float:
    """Narrow the relaxation's flows, and the pressures of `nodes`, in its domain.
    Returns the mean share of their width that the ranges lost."""
    domain: Domain = relaxation.domain
    targets: list[tuple[int, list[Range], int]] = [
        *((column, domain.chain, chain) for chain, column in relaxation.chain.items()),
        *((relaxation.squared_pressure[n], domain.squared_pressure, n) for n in nodes),
    ]
    polyhedron = Polyhedron(relaxation.program.with_cutoff(cutoff))
    seen: list[Vector] = []
    gains = []
    for column, ranges, index in targets:
        width = ranges[index][1] - ranges[index][0]
        margin = _ABSOLUTE_MARGIN + _RELATIVE_MARGIN * width
        for side, sign in enumerate((1.0, -1.0)):
            low, high = ranges[index]
            near = _NOT_WORTH_AN_LP * width + margin
            if any(abs(point[column] - (low, high)[side]) <= near for point in seen[-30:]):
                continue
            termination, point = polyhedron.minimise(column, sign)
            if termination is not Termination.OPTIMAL or should_stop():
                return 0.0  # an empty LP is left for the MILP solver to confirm
            seen.append(point)
            extreme = min(max(float(point[column]) - sign * margin, low), high)
            ranges[index] = (low, extreme) if side else (extreme, high)
            polyhedron.restrict(column, *ranges[index])
        gains.append(1 - (ranges[index][1] - ranges[index][0]) / width if width else 0.0)
    if os.environ.get("PROBE"):
      for e,cols in relaxation.choice.items():
        if len(cols)>1 and (os.environ["PROBE"]=="2" or e>=len(relaxation.problem.reduced.bundles)):
          for k,col in cols.items():
            if len(domain.choices[e])==1 or any(p[col]>0.99 for p in seen): continue
            t,p=polyhedron.minimise(col,-1)
            if t is not Termination.OPTIMAL: return 0.0
            seen.append(p)
            if p[col]<0.99: domain.choices[e]=[x for x in domain.choices[e] if x!=k]; polyhedron.restrict(col,0,0)
    return math.fsum(gains) / max(len(gains), 1)
