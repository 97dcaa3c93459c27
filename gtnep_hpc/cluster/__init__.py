"""The dask back ends (this machine, MPI, and worker jobs on SLURM), and the SLURM batch job."""
