import contextlib
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.matgas.writer import matgas_text
from gtnep_hpc.formats.tables.writer import write_folder
from gtnep_hpc.network.elements import Network
from gtnep_hpc.sweeps.jobs.job import Job, read_job
from tests.support import samples
from tests.support.random_networks import random_network
from tests.support.tools import gtnep, junction, network_of, pipe, solved, transport


def converted(network, folder):
    write_folder(network, folder / "tables")
    (folder / "case.m").write_text(matgas_text(network))
    return [load(folder / name).network for name in ("tables", "case.m")]


@pytest.mark.parametrize("seed", range(25))
def test_writing_and_reading_back_keeps_a_random_network(tmp_path, seed):
    network = random_network(seed)
    loads = (
        replace(x, flow_max_kg_s=math.inf) if x.flow_max_kg_s >= 1e9 else x for x in network.loads
    )
    in_matgas = replace(network, loads=tuple(loads))  # where 1e9 means no limit
    assert converted(network, tmp_path) == [network, in_matgas]


def test_awkward_names_survive_and_are_no_formulas(tmp_path):
    names = ["=1+1", 'it\'s; 100 % "ø"', "'@x", "-3"]
    pipes = [pipe(name, names[0], name) for name in names[1:]]
    network = network_of(*(junction(n, name=n) for n in names), *pipes, *transport(1.0, *names[:2]))
    assert converted(network, tmp_path) == [network, network]
    assert "\n'=1+1," in (tmp_path / "tables" / "junctions.csv").read_text()


@pytest.mark.parametrize(
    "source", ["gaslib/GasLib-582/GasLib-582-v2.net", "matgas/northeast-ne-1.0.m"]
)
def test_writing_and_reading_back_keeps_a_real_network(data, tmp_path, source):
    network = load(data / source, candidates="loops", loop_diameters_mm=[400, 800]).network
    assert converted(network, tmp_path) == [network, network]


@pytest.mark.parametrize("target", ["b1", "b1.m"])
def test_the_convert_command_keeps_the_optimum_and_overwrites_nothing(tmp_path, target):
    gtnep("convert", "B1", tmp_path / target)
    assert solved(load(tmp_path / target).network).upper_bound == pytest.approx(11140.96, abs=0.01)
    assert "exists already" in gtnep("convert", "A", tmp_path / target, expect=2).stderr


JOB = """\
name = "j"
methods = ["certify", "pla"]
memory = "2GB"
[slurm]
nodes = 2
walltime = "1:00:00"
[[instances]]
source = "A1"
stress = [0, 5]
threads = 1
assume = { compressibility = 0.9 }
"""
FILES = {
    **{f"town/{name}": (text, "town") for name, text in samples.TOWN_CSV.items()},
    "town.m": (samples.TOWN_MATGAS, "town.m"),
    "small.net": (samples.GASLIB_NET, "small.net"),
    "small.scn": (samples.GASLIB_SCN, "small.net"),
    "job.toml": (JOB, "job.toml"),
}
PIECES = [
    b"",
    b"0",
    b"-",
    b"nan",
    b"inf",
    b"1e999",
    b"1e-320",
    b"9" * 400,
    b"\n",
    b"\0",
    b"\xff",
    b"true",
]
PIECES += [bytes([c]) for c in b"\"'[]{}<>;,=%. "]
EDITS = st.lists(
    st.tuples(st.integers(0, 3000), st.integers(0, 12), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", FILES)
@given(edits=EDITS)
def test_a_mutated_file_gives_a_network_or_our_error(name, edits):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        samples.town_folder(folder)
        samples.gaslib_files(folder)
        text, source = FILES[name]
        content = text.encode()
        for position, length, piece in edits:
            at = position % len(content)
            content = content[:at] + piece + content[at + length :]
        (folder / name).write_bytes(content)
        with contextlib.suppress(InputError):
            read = (
                read_job(folder / source) if name == "job.toml" else load(folder / source).network
            )
            assert isinstance(read, Job | Network)
