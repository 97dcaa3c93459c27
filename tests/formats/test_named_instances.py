import functools
import hashlib
import http.server
import json
import math
import os
import shutil
import threading

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.named import fetch
from gtnep_hpc.physics.pipe import law_of
from tests.support.stored import printed

KG_S_PER_MILLION_M3_A_DAY = 9.131374142


@pytest.mark.parametrize("name", ["A1", "A2", "A3"])
def test_our_belgian_instances_match_the_authors_files(data, name):
    theirs = json.loads((data / "belgium-2016" / f"{name}-2016.json").read_text())
    network = load(name).network
    laws = [law_of(arc, network.sound_speed_m_s, network.viscosity_pa_s) for arc in network.arcs]
    conductances = sorted(1 / (x.resistance * KG_S_PER_MILLION_M3_A_DAY**2) for x in laws if x)
    expected = sorted(c["resistance"] for c in theirs["connection"] if c["type"] == "pipe")
    assert conductances == pytest.approx(expected, rel=1e-3)
    loads = sorted(low / KG_S_PER_MILLION_M3_A_DAY for low, _ in network.injection_kg_s.values())
    assert loads == pytest.approx(sorted(j["qmin"] for j in theirs["junction"]))
    limits = sorted((j.pressure_min_pa / 1e5, j.pressure_max_pa / 1e5) for j in network.junctions)
    assert limits == [
        pytest.approx(pair) for pair in sorted((j["pmin"], j["pmax"]) for j in theirs["junction"])
    ]


def test_b_has_116_pipes_at_the_papers_cost_and_parallel_pipes_share_a_column():
    network = load("B1").network
    assert len(network.candidates) == len(network.arcs) == 116
    for pipe in network.arcs:
        per_km = 1.04081e-6 * (pipe.diameter_m * 1e3) ** 2.5 + 11.2155
        assert math.isclose(pipe.cost, per_km * pipe.length_m / 1e3, abs_tol=1e-6)
    assert [pipe.diameter_m for pipe in network.group_options["8-9"][0]] == pytest.approx(
        [0.89, 0.3955]
    )


@pytest.mark.parametrize(
    ("name", "stress", "factor", "candidates"),
    [("E", 25, 1.25101, 39), ("F", 100, 2.124, 141), ("F", 30, 1.3, 141), ("G", 0, 1, 278)],
)
def test_the_load_factor_tells_the_truth_about_the_file_used(
    data, name, stress, factor, candidates
):
    instance = load(name, stress)
    assert instance.load_factor == pytest.approx(factor, abs=5e-4)
    assert len(instance.network.candidates) == candidates


def test_a_missing_or_confidential_instance_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("GTNEP_DATA", str(tmp_path))
    with pytest.raises(InputError, match="gtnep fetch"):
        load("E")
    with pytest.raises(InputError, match="confidential"):
        load("D")


@pytest.fixture
def serve():
    servers = []

    def start(folder):
        handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
        servers.append(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_fetch_keeps_only_files_with_the_right_checksum(tmp_path, serve):
    (tmp_path / "good.m").write_text("good")
    (tmp_path / "bad.m").write_text("tampered")
    digest, url, cache = hashlib.sha256(b"good").hexdigest(), serve(tmp_path), tmp_path / "cache"
    with pytest.raises(InputError, match=r"bad\.m.*wrong SHA-256"):
        list(fetch(url, cache, {"good.m": digest, "bad.m": digest}))
    with pytest.raises(InputError, match=r"absent\.m.*404"):
        list(fetch(url, cache, {"absent.m": digest}))
    assert os.listdir(cache) == ["good.m"]


def test_the_fetch_command_fills_the_cache_from_a_server_and_mends_it_from_a_folder(
    data, tmp_path, serve, monkeypatch
):
    monkeypatch.setenv("GTNEP_DATA", str(tmp_path))
    output = printed("fetch", "--from", serve(data / "paper"))
    assert output.count("Fetched") == 30
    assert "CC BY 3.0" in output
    assert "Pfetsch" in output
    (tmp_path / "gaslib-40-E.m").write_text("damaged")
    assert printed("fetch", "--from", data / "paper").count("Fetched") == 1
    assert len(load("E").network.junctions) == 40


@pytest.mark.slow
def test_a_flat_folder_gives_both_editions(data, tmp_path, monkeypatch):
    for edition in ("paper", "paper-2016"):
        shutil.copytree(data / edition, tmp_path / "flat", dirs_exist_ok=True)
    monkeypatch.setenv("GTNEP_DATA", str(tmp_path / "cache"))
    assert printed("fetch", "--from", tmp_path / "flat").count("Fetched") == 60
    assert len(load("E-2016").network.junctions) == 40
