#!/bin/bash
# A sweep across nodes, over MPI:  sbatch slurm/mpi.sbatch JOB OUT.h5
# `gtnep submit` writes a script like this one, with a walltime that follows from the job.
#SBATCH --job-name=gtnep
#SBATCH --nodes=2
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=12
#SBATCH --time=1-01:00:00
#SBATCH --output=gtnep-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# Without "B:" the warning goes straight to the ranks. The sweep saves and exits with 128 + 10.
#SBATCH --signal=USR1@180
##SBATCH --partition=...
##SBATCH --account=...

# Load modules and activate the environment here, so that `gtnep` is found.

# Two ranks more than nodes: the scheduler and the client, which need next to no CPU. The cyclic
# distribution then leaves one worker on each node. For Open MPI use --mpi=pmix.
srun --mpi=pmi2 --ntasks=$((SLURM_JOB_NUM_NODES + 2)) --overcommit --distribution=cyclic \
    --cpu-bind=none --kill-on-bad-exit=1 \
    gtnep sweep "$1" --out "$2" --backend mpi --cores "$SLURM_CPUS_PER_TASK"
status=$?

if [ "$status" -eq 138 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 5 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
