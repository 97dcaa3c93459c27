"""The public function for one solve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack, cast

from gtnep_hpc.api.calls import (
    Paths,
    Subject,
    listing_network_options,
    paths_of,
    returned,
    subject_of,
)
from gtnep_hpc.api.messages import in_python_words
from gtnep_hpc.api.running import Running, run_solve
from gtnep_hpc.errors import InputError
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.options import DAY, NetworkArguments, Settings

if TYPE_CHECKING:
    from gtnep_hpc.api.answers import SolveResult


@in_python_words
@listing_network_options
def solve(
    instance: Subject,
    stress: float | None = None,
    *,
    method: str = "certify",
    solver: str = "auto",
    time_limit: float = DAY,
    threads: int = 1,
    cuts: bool = True,
    segments: int = 60,
    seed: int = 0,
    as_published: bool = False,
    workers: int | None = None,
    backend: str = "local",
    out: Paths = None,
    progress: bool = True,
    **options: Unpack[NetworkArguments],
) -> SolveResult:
    """Find the cheapest expansion that carries one load.

    The search runs in a child process. At the time limit, or on Ctrl-C, it returns the best plan
    and bound so far.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.
        method: "certify", or one of the paper's methods: "misocp", "minlp" or "pla".
        solver: "highs", "scip" or "gurobi". "auto" takes Gurobi under a full licence, and
            otherwise the method's free solver.
        time_limit: Seconds of wall clock.
        threads: The cores to use, on each worker.
        cuts: Whether to add the cuts on flow directions.
        segments: The number of segments in the approximation of "pla".
        seed: The solver's random seed.
        as_published: Whether to run the paper's methods without our additions.
        workers: The workers among which a long search is split. The default is one.
        backend: "local", "mpi" or "slurm". Under MPI, only one rank gets the result, and the
            others get None.
        out: A file, or several. One that ends in .h5 keeps the task, so that a second call resumes
            it. The others get the answer, as from `save`.
        progress: Whether to show the time, cost, bound and gap in a terminal or a notebook.
        **options: Those of `load`, unless the instance is loaded already.

    Returns:
        A `Result`, which also has `tables()`, `plot()` and `save()`.

    Raises:
        InputError: The input or an argument has a mistake. The message says where.

    Example:
        >>> import gtnep_hpc
        >>> result = gtnep_hpc.solve("A1")
        >>> result
        <SolveResult A1 at 0 % stress: optimal, cost 144.45>
        >>> result.built
        ('ne_pipe:9-21', 'ne_pipe:21-18')
    """
    settings = Settings(method, solver, cuts, time_limit, threads, segments, seed, as_published)
    subject = subject_of("solve", instance, options)
    if isinstance(subject, Instance) and stress is not None:
        raise InputError("a loaded instance has its stress already: give stress to load()")
    running = Running(paths_of(out), workers, backend, progress)
    return cast("SolveResult", returned(run_solve(subject, stress or 0, settings, running)))
