#!/bin/bash
# A sweep on one node, without MPI:  sbatch slurm/one-node.sbatch JOB OUT.h5
# If the walltime ends first, the tasks save their state; submit it again to go on.
#SBATCH --job-name=gtnep
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=12
#SBATCH --time=1-01:00:00
#SBATCH --output=gtnep-%j.log
#SBATCH --signal=B:USR1@180
##SBATCH --partition=...
##SBATCH --account=...

# Load modules and activate the environment here, so that `gtnep` is found.

# `exec` lets the warning signal reach the sweep.
exec gtnep sweep "$1" --out "$2" --workers 1 --cores "$SLURM_CPUS_PER_TASK"
