import socket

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


@pytest.mark.parametrize(
    ("text", "is_retried"),
    [
        ("TOKENSERVER=127.0.0.1\nPORT={port}\n", True),
        ("COMPUTESERVER=127.0.0.1:{port}\n", True),
        ("# TOKENSERVER=127.0.0.1\nTYPE=NODE\n", False),
        (None, False),
    ],
)
@pytest.mark.slow
def test_only_an_error_that_may_pass_is_retried(licence, capsys, text, is_retried):
    if text:
        licence(text)
    with pytest.raises(SolverUnavailableError, match="no usable licence"):
        gurobi.open_environment(3.5, first_wait_seconds=1.4)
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
