"""The program that a worker job of `--backend slurm` runs: `dask worker`, with our settings."""

import dask
from distributed.cli import dask_worker

from gtnep_hpc.cluster.dask_cluster import DASK_CONFIG
from gtnep_hpc.cluster.scratch import own_scratch

if __name__ == "__main__":
    with dask.config.set(DASK_CONFIG), own_scratch():
        dask_worker.main()
