"""Where workers come from: this machine, MPI, or SLURM; and the batch script."""
