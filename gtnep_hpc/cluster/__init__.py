"""Where workers come from: this machine, MPI, or worker jobs on SLURM."""
