"""The benchmark of all commands and functions leaves none out, and tells a failure from a time."""

import inspect

import gtnep_hpc
from benchmarks import width
from benchmarks.common import ROOT, write_tables
from benchmarks.town import town
from gtnep_hpc.cli.main import gtnep


def test_it_names_every_command():
    timed = {row.call.split()[0] for row in width.ROWS if not row.is_python}
    assert timed | width.UNTIMED.keys() == {"--help", *gtnep.commands}


def test_it_names_every_public_function():
    timed = {row.call.partition("(")[0] for row in width.ROWS if row.is_python}
    public = {name for name in gtnep_hpc.__all__ if inspect.isfunction(getattr(gtnep_hpc, name))}
    assert timed == public


def test_a_row_runs_after_the_one_whose_file_it_reads(tmp_path):
    write_tables(town(20), tmp_path / "town")
    bench = width.Bench(ROOT, tmp_path, time_limit=300)
    assert not bench.run("info on matgas").failure
    assert bench.run("convert to matgas").written_mb == (tmp_path / "copy.m").stat().st_size / 1e6


def test_a_run_that_fails_or_overruns_has_no_time(tmp_path):
    bench = width.Bench(ROOT, tmp_path, time_limit=300)
    assert bench.run("info on CSV").failure == "needs convert to CSV"
    assert "town: there is no such file" in bench.run("convert to CSV").failure
    assert width.Bench(ROOT, tmp_path, time_limit=0).run("help").failure == "over 0 s"
