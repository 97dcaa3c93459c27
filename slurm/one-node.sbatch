#!/bin/bash
# What `gtnep submit` writes, without MPI:  sbatch slurm/one-node.sbatch JOB OUT.h5
#SBATCH --job-name=gtnep
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=12
#SBATCH --time=1-01:00:00
#SBATCH --output=gtnep-%j.log
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@180
#SBATCH --requeue

trap '' USR1  # the warning is for `keep`, and must not end this shell
export SLURM_EXPORT_ENV=ALL  # srun passes the environment on, even if sbatch did not
# Load modules and activate the environment here, so that `gtnep` is found.

# `keep` runs the sweep, hears why it ended, and requeues or shrinks the job where that helps.
exec gtnep keep --max-requeues 5 -- "$2" \
    gtnep sweep "$1" --out "$2" --workers 1 --cores "$SLURM_CPUS_PER_TASK"
