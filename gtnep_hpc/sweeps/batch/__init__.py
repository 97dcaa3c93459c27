"""A sweep as one SLURM job that looks after itself.

`script` writes the batch script, and `submission` remembers the job beside its results. The script
runs the `keeper`, which starts the sweep, hears from it over the `link`, and then decides whether
the job ends, is requeued, or goes on with fewer nodes. One start of the sweep is a *run*.
"""
