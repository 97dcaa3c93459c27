"""The public functions for a sweep."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from gtnep_hpc.api.messages import in_python_words
from gtnep_hpc.api.networks import StrPath
from gtnep_hpc.api.progress import showing_progress


@in_python_words
def sweep(
    job: StrPath,
    out: StrPath | None = None,
    *,
    workers: int | None = None,
    backend: str = "local",
    time_limit: float | None = None,
    progress: bool = True,
) -> Path | None:
    """Run the tasks of a job that its results file still lacks.

    On Ctrl-C the tasks save their state before KeyboardInterrupt is raised, and the same call goes
    on from there. Its log goes to the logger `gtnep_hpc.sweep`.

    Args:
        job: The path of a job file, or the name of a shipped job such as "demo".
        out: The results file. By default it is `results/<the job's name>.h5`.
        workers: How many local workers to start, or the most SLURM worker jobs.
        backend: "local", "mpi" or "slurm".
        time_limit: Seconds for each task, in place of the job's.
        progress: Whether to show how far it is, in a terminal or a notebook.

    Returns:
        The path of the results file. Under MPI, the ranks that only serve the sweep get None.

    Example:
        >>> path = gtnep_hpc.sweep("demo", "demo.h5", workers=2)  # doctest: +SKIP
        >>> len(gtnep_hpc.read_results(path))  # doctest: +SKIP
        15
    """
    if backend == "mpi":
        from gtnep_hpc.cluster.mpi_world import world

        world()
    from gtnep_hpc.run.job import read_job
    from gtnep_hpc.run.listener import Listener
    from gtnep_hpc.run.placement import Placement
    from gtnep_hpc.run.questions import Watcher, run_job
    from gtnep_hpc.session import session

    path, placement = None if out is None else Path(out), Placement(backend, workers)
    with showing_progress(progress and backend != "mpi") as line:
        watcher = line.watcher()
        observer = Listener(partial(watcher.on_round, "Sweeping"), lambda _: watcher.on_done(1))
        with session(lambda: read_job(Path(job), time_limit), path, placement, observer) as run:
            if run is None:
                return None
            run_job(run, Watcher(on_answer=watcher.on_answer))
    if run.stop.is_requested():
        raise KeyboardInterrupt
    return run.out
