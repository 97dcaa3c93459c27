"""Starting MPI, and making sure that the launcher really made one world of all the ranks.

This imports neither numpy nor dask: across nodes, MPICH can hang if numpy is loaded first.
"""

from __future__ import annotations

import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import InputError

CLIENT_RANK = 1
_LEAST_RANKS = 3
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_SECONDS_TO_MAP = 2.0  # a younger segment may be one that its maker is about to use
_SECONDS_TO_NUDGE = 0.1


@cache
def world() -> Any:
    """Start MPI, wait for all ranks, and return their communicator."""
    os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    # Ranks that share memory hang, after a requeue, on what a killed rank left in it. MPI only
    # starts dask here, so each rank may as well keep to itself.
    os.environ.setdefault("MPIR_CVAR_NOLOCAL", "1")
    _remove_abandoned_segments()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI is not available ({str(error).splitlines()[0]}). Install this package's extra "
            "[mpi], and load your site's MPI or install the mpich wheel"
        ) from None
    MPI.COMM_WORLD.Barrier()
    for segment in _segments_of(Path("/proc/self")):  # without its name it goes with this process
        Path(segment).unlink(missing_ok=True)
    size = MPI.COMM_WORLD.Get_size()
    launched = _launched_processes()
    if size == 1 and launched > 1:
        library = " ".join(MPI.Get_library_version().split()[:3])
        raise InputError(
            f"the launcher started {launched} processes, but each is alone in its MPI world: the "
            f"launcher does not fit the library ({library}). Use `srun --mpi=pmi2` for MPICH, "
            "`srun --mpi=pmix` for Open MPI, or the mpiexec that came with the library"
        )
    if size < _LEAST_RANKS:
        raise InputError(
            f"the MPI back end needs at least {_LEAST_RANKS} ranks (scheduler, client, worker) "
            f"and has {size}. Start it as `mpiexec -n 4 gtnep sweep JOB --backend mpi`"
        )
    return MPI.COMM_WORLD


@contextmanager
def delivering(comm: Any) -> Iterator[None]:
    """Keep this rank's messages moving while it does other things.

    MPI moves a message only within a call of its sender's. A rank can leave a barrier before its
    own word has gone out, and if it then turns to dask, another waits in that barrier for ever.
    """
    from mpi4py import MPI

    has_ended = threading.Event()

    def nudge() -> None:
        while MPI.Query_thread() == MPI.THREAD_MULTIPLE and not has_ended.wait(_SECONDS_TO_NUDGE):
            comm.Iprobe()

    thread = threading.Thread(target=nudge, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _launched_processes() -> int:
    """How many processes the launcher says that it started; 0 if there is none."""
    for name in _LAUNCHER_SIZES:
        if name in os.environ:
            return int(os.environ[name])
    return 0


def _segments_of(process: Path) -> set[str]:
    """The files of MPICH's shared memory that a process uses."""
    try:
        maps = (process / "maps").read_text(errors="replace")
    except OSError:
        return set()
    return set(re.findall(r"/dev/shm/mpich_shm_\w+", maps))


def _remove_abandoned_segments() -> None:
    """Remove this user's shared memory that was left by ranks killed while MPI started."""
    old = set()
    for segment in Path("/dev/shm").glob("mpich_shm_*"):
        with suppress(OSError):
            facts = segment.stat()
            if facts.st_uid == os.geteuid() and time.time() - facts.st_mtime > _SECONDS_TO_MAP:
                old.add(str(segment))
    if not old:
        return
    for process in Path("/proc").glob("[0-9]*"):
        old -= _segments_of(process)
    for name in old:
        with suppress(OSError):
            os.unlink(name)
