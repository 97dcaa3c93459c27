"""Starting MPI, and making sure that the launcher really made one world of all the ranks.

This imports neither numpy nor dask: across nodes, MPICH can hang if numpy is loaded first.
"""

from __future__ import annotations

import os
from typing import Any

from gtnep_hpc.errors import InputError

CLIENT_RANK = 1
_LEAST_RANKS = 3
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def world() -> Any:
    os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    # A rank that is killed leaves MPICH's shared memory behind, and the same job hangs on it after
    # a requeue. MPI only starts dask here, and needs none.
    os.environ.setdefault("MPIR_CVAR_NOLOCAL", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI is not available ({str(error).splitlines()[0]}). Install this package's extra "
            "[mpi], and load your site's MPI or install the mpich wheel"
        ) from None
    size = MPI.COMM_WORLD.Get_size()
    launched = next((int(os.environ[name]) for name in _LAUNCHER_SIZES if name in os.environ), size)
    if size == 1 < launched:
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
