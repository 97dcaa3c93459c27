"""Reading, presolve and model building on G, and on ten copies of G that are joined in a row.

python -m benchmarks.preparation [GasLib .net files to time the reading of]
"""

from __future__ import annotations

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import gtnep_hpc
from benchmarks.common import machine, markdown
from gtnep_hpc.formats.matgas.writer import matgas_text
from gtnep_hpc.methods.certify.bounds.direction_cuts import relaxation_with_cuts
from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.network.elements import Element, Network, Pipe
from gtnep_hpc.network.schema import assembled


def copies(network: Network, count: int) -> Network:
    parts: list[Element] = []
    pipe = next(arc for arc in network.arcs if isinstance(arc, Pipe))
    for n in range(count):
        parts += [replace(j, id=f"{n}/{j.id}") for j in network.junctions]
        parts += [replace(x, id=f"{n}/{x.id}", junction=f"{n}/{x.junction}") for x in network.loads]
        parts += [
            replace(a, id=f"{n}/{a.id}", start=f"{n}/{a.start}", end=f"{n}/{a.end}")
            for a in network.arcs
        ]
        for end in (pipe.start, pipe.end) if n else ():
            parts.append(replace(pipe, id=f"{n}-{end}", start=f"{n - 1}/{end}", end=f"{n}/{end}"))
    return assembled(network.sound_speed_m_s, parts)


def timed(label: str, path: Path) -> list[object]:
    marks = [time.perf_counter()]
    network = gtnep_hpc.load(path).network
    marks.append(time.perf_counter())
    problem = Problem.of(network)
    domain = Domain.whole(problem.reduced, problem.chains)
    problem.propagator.narrow(domain)
    marks.append(time.perf_counter())
    relaxation_with_cuts(problem, domain, Mesh(), range(len(problem.reduced.edges)))
    marks.append(time.perf_counter())
    spans = [marks[n + 1] - marks[n] for n in range(3)] + [marks[3] - marks[0]]
    return [label, len(network.junctions), *(f"{span:.2f}" for span in spans)]


def main() -> None:
    network, body = gtnep_hpc.load("G", 100).network, []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 10):
            path = Path(folder) / f"{count}.m"
            path.write_text(matgas_text(copies(network, count)))
            body.append(timed(f"G 100 x {count}", path))
    body += [timed(Path(name).stem, Path(name)) for name in sys.argv[1:]]
    header = ["Network", "Junctions", "Read s", "Presolve s", "Build s", "Total s"]
    print(machine(), markdown(header, body), sep="\n\n")


if __name__ == "__main__":
    main()
