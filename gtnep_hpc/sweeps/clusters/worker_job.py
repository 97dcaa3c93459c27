"""What a worker job of `--backend slurm` runs: `dask worker`, with its arguments."""

from distributed.cli import dask_worker

from gtnep_hpc.sweeps.clusters.scratch import own_scratch

if __name__ == "__main__":
    with own_scratch():
        dask_worker.main()
