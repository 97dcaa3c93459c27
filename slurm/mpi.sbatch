#!/bin/bash
# What `gtnep submit` writes, across nodes:  sbatch slurm/mpi.sbatch JOB OUT.h5
#SBATCH --job-name=gtnep
#SBATCH --nodes=2
#SBATCH --ntasks=2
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
# It gives srun a rank for each node's worker, and two more: the scheduler and the client.
# --wait ends the others when one is lost. The signal of --kill-on-bad-exit is sent again a minute
# later, and can then hit the requeued job.
exec gtnep keep --max-requeues 5 -- "$2" \
    srun --mpi=pmi2 --overcommit --distribution=cyclic --cpu-bind=none --kill-on-bad-exit=0 --wait=10 \
    gtnep sweep "$1" --out "$2" --backend mpi --cores "$SLURM_CPUS_PER_TASK"
