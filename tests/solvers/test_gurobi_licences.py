import socket
import time
from types import SimpleNamespace

import pytest

from gtnep_hpc import load
from gtnep_hpc.solvers import gurobi
from gtnep_hpc.solvers.program import SolverUnavailableError
from tests.support.tools import solved


@pytest.fixture
def licence(tmp_path, monkeypatch):
    """Writes a licence file, in which {port} is bound but not listening: a server that is down."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        path = tmp_path / "token in use.lic"  # Gurobi's messages quote this name
        monkeypatch.setenv("GRB_LICENSE_FILE", str(path))
        yield lambda text: path.write_text(text.format(port=reserved.getsockname()[1]))


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each wait between two requests for a token, which are not slept."""
    seconds = []
    monkeypatch.setattr(
        gurobi, "time", SimpleNamespace(monotonic=time.monotonic, sleep=seconds.append)
    )
    return seconds


def test_a_denied_token_is_asked_for_again_with_growing_waits(licence, waits, capsys):
    licence("TOKENSERVER=127.0.0.1\nPORT={port}\n")
    with pytest.raises(SolverUnavailableError, match="token server"):
        gurobi.open_environment(100, first_wait_seconds=20)
    assert (
        "about 20 s\nGurobi denied a token; asking again in about 40 s" in capsys.readouterr().out
    )
    assert 10 <= waits[0] <= 20 <= waits[1] <= 40


@pytest.mark.parametrize(
    ("text", "is_retried"),
    [
        ("TOKENSERVER=127.0.0.1\nPORT={port}\n", True),
        ("COMPUTESERVER=127.0.0.1:{port}\n", True),
        ("# TOKENSERVER=127.0.0.1\nTYPE=NODE\n", False),
        (None, False),
    ],
)
def test_only_an_error_that_may_pass_is_retried(licence, waits, capsys, text, is_retried):
    if text:
        licence(text)
    with pytest.raises(SolverUnavailableError, match="no usable licence"):
        gurobi.open_environment(100, first_wait_seconds=60)
    assert ("asking again" in capsys.readouterr().out) is is_retried


def test_a_compute_servers_queue_is_left_when_patience_ends(monkeypatch):
    seen = []

    class Watched(gurobi.gurobipy.Env):
        def start(self):
            seen.append(self.getParam("CSQueueTimeout"))
            return super().start()

    monkeypatch.setattr(gurobi.gurobipy, "Env", Watched)
    gurobi.open_environment(40).close()
    assert seen == [pytest.approx(40, abs=5)]


def test_a_gurobi_env_in_the_working_folder_changes_no_answer(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gurobi.env").write_text("BestBdStop 1\nMIPGapAbs 1e9\nIterationLimit 0\n")
    result = solved(load("A1").network, solver="gurobi")
    assert (result.status, result.upper_bound) == ("optimal", 144.45)
    assert "Reset" not in capfd.readouterr().out
