"""From a job file to tasks, each solved in a child process, on local, MPI and SLURM clusters."""
