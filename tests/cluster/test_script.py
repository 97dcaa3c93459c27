import re
import shlex
import subprocess

import pytest

from gtnep_hpc.cluster import submission as scripts
from gtnep_hpc.run.job_file import read_job
from tests.support.tools import ROOT, gtnep, job_file


def many(count):
    return f'[[instances]]\nsource = "A"\nstress = {list(range(count))}\n'


@pytest.mark.parametrize(("name", "nodes"), [("mpi", 2), ("one-node", 1)])
def test_an_example_script_is_what_submit_writes(tmp_path, monkeypatch, name, nodes):
    example = (ROOT / "slurm" / f"{name}.sbatch").read_text()
    assert example == scripts.examples()[f"{name}.sbatch"]
    monkeypatch.setattr(scripts, "has_mpi", lambda: nodes > 1)
    text = f'name = "gtnep"\n{many(1)}[slurm]\nnodes = {nodes}\nwalltime = "25:00:00"\n'
    job, out = read_job(job_file(tmp_path, text)), tmp_path / "r.h5"
    written, _ = scripts.batch_script(job, job.tasks, out, [])
    for ours, general in {
        re.escape(str(job.path)): '"$1"',
        re.escape(str(out)): '"$2"',
        r"\S+ -m gtnep_hpc": "gtnep",
        "--cores 12": '--cores "$SLURM_CPUS_PER_TASK"',
        "--output=.*": "--output=gtnep-%j.log",
    }.items():
        written = re.sub(ours, general, written)
    assert re.sub("(?m)^# .*\n", "", written) == re.sub("(?m)^# .*\n", "", example)


@pytest.mark.slow
def test_a_dry_run_prints_the_script_and_the_core_hours(tmp_path):
    job = job_file(
        tmp_path, many(25) + '[slurm]\nnodes = 9\naccount = "gas"\nsetup = ["module load mpich"]\n'
    )
    script = gtnep("submit", job, "--nodes", 2, "--memory", "40G", "--dry-run", cwd=tmp_path).stdout
    for line in (
        "--nodes=2",
        "--cpus-per-task=12",
        "--account=gas",
        "--mem=40960M",
        "--time=2-00:11:00",
    ):
        assert f"#SBATCH {line}\n" in script
    assert "\nmodule load mpich\n" in script
    assert "1,156.4 core-hours" in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


@pytest.mark.slow
def test_names_and_paths_stay_text_in_the_script(tmp_path):
    job = job_file(tmp_path, f'name = "a; $(touch x) --uid=0"\n{many(1)}', name="it's $HOME.toml")
    out = tmp_path / 'a "b" `c`.h5'
    script = gtnep("submit", job, "--out", out, "--dry-run").stdout
    command = shlex.split(next(line for line in script.splitlines() if "gtnep_hpc sweep" in line))
    assert command[4:7] == [str(job), "--out", str(out)]
    assert "#SBATCH --job-name=a_touch_x_--uid_0\n" in script
    for flag in ("--out", "--partition", "--walltime", "--memory"):
        gtnep("submit", job, flag, "x\n#SBATCH --uid=0", "--dry-run", expect=2)
