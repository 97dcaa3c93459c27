import contextlib
import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.matgas_writer import matgas_text
from gtnep_hpc.network.elements import Compressor, Network
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.tables.writer import frames_of, write_folder, write_workbook
from tests.support import samples
from tests.support.random_networks import random_network
from tests.support.stored import printed
from tests.support.tools import CASES, gtnep, junction, network_of, pipe, solved, transport


def converted(network, folder):
    """Through CSV files, a workbook, frames and matgas."""
    write_folder(network, folder / "tables")
    write_workbook(network, folder / "book.xlsx")
    (folder / "case.m").write_text(matgas_text(network))
    sources = folder / "tables", folder / "book.xlsx", frames_of(network), folder / "case.m"
    return [load(source).network for source in sources]


def unlimited_from_1e9(element):
    flows = {name: getattr(element, name) for name in ("flow_min_kg_s", "flow_max_kg_s")}
    return replace(element, **{k: x * math.inf for k, x in flows.items() if abs(x) >= 1e9})


@pytest.mark.parametrize("seed", range(25))
def test_writing_and_reading_back_keeps_a_random_network(tmp_path, seed):
    network = random_network(seed)
    loads, arcs = (tuple(map(unlimited_from_1e9, x)) for x in (network.loads, network.arcs))
    in_matgas = replace(network, loads=loads, arcs=arcs)
    assert converted(network, tmp_path) == [network, network, network, in_matgas]


def test_every_law_survives_a_conversion_and_what_gasmodels_lacks_is_said(tmp_path):
    rough = {"friction_factor": 0.0, "roughness_m": 5e-5, "velocity_max_m_s": 20.0}
    parts = network_of(
        junction("a"),
        junction("b"),
        *(junction(name, sound_speed_m_s=330.0) for name in "cd"),
        replace(pipe("wall", "a", "b"), **rough),
        pipe("fitted", "c", "d", efficiency=0.9, loss_coefficient=40.0),
        Compressor(id="c", start="b", end="c", ratio_max=2.0, power_max_w=4e6),
        *transport(10.0, "a", "d"),
    )
    network = replace(parts, viscosity_pa_s=1.2e-5, heat_capacity_ratio=1.35)
    assert converted(network, tmp_path) == [network] * 4
    # Without our own columns, the file still has the same drop and the same limit on power.
    text = re.sub(r"gtnep_(?!id)", "other_", matgas_text(network))
    (tmp_path / "theirs.m").write_text(text)
    _, fitted, station = load(tmp_path / "theirs.m").network.arcs
    assert fitted.friction_factor * 2e5 * 340**2 == pytest.approx((2e3 / 0.81 + 40) * 330**2)
    assert station.power_max_w * station.efficiency == pytest.approx(4e6 * 0.8)
    said = " ".join(printed("convert", tmp_path / "tables", tmp_path / "new.m").split())
    assert "only constant friction factors" in said
    assert "will not see the limits on gas speed" in said


def test_a_copy_keeps_the_warnings_of_its_source_and_the_names_of_arcs(tmp_path):
    network = load(CASES / "no-base-flow" / "case.m").network
    network = replace(network, arcs=tuple(replace(arc, name="Main's") for arc in network.arcs))
    tables, workbook, _, matgas = converted(network, tmp_path)
    for copy in (tables, workbook, matgas):
        assert (copy.warnings, copy.arcs[0].name) == (network.warnings, "Main's")
    assert "base_flow" in network.warnings[0]


def test_awkward_names_survive_and_are_no_formulas(tmp_path):
    names = ["=1+1", 'it\'s; 100 % "ø"', "'@x", "-3"]
    pipes = [pipe(name, names[0], name) for name in names[1:]]
    network = network_of(*(junction(n, name=n) for n in names), *pipes, *transport(1.0, *names[:2]))
    assert converted(network, tmp_path) == [network] * 4
    assert "\n'=1+1," in (tmp_path / "tables" / "junctions.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", ["gaslib/GasLib-582/GasLib-582-v2.net", "matgas/northeast-ne-1.0.m"]
)
def test_writing_and_reading_back_keeps_a_real_network(data, tmp_path, source):
    network = load(data / source, candidates="loops", loop_diameters_mm=[400, 800]).network
    assert converted(network, tmp_path) == [network] * 4


@pytest.mark.slow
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


@pytest.mark.slow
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
