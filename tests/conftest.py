import fcntl
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support.browser import browser, page  # noqa: F401
from tests.support.long_runs import answers, quick
from tests.support.tools import DATA, gtnep, job_file, need

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if {"data", "demo", "reference", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def data(monkeypatch):
    """The folder of real networks, with E, F and G reachable by name."""
    need(DATA.is_dir(), "the real networks: set GTNEP_TEST_DATA (see docs/development.md)")
    monkeypatch.setenv("GTNEP_DATA", str(DATA / "paper"))
    return DATA


@pytest.fixture(scope="session")
def swept(tmp_path_factory, worker_id):
    """A function that sweeps a job into a file, once for all of pytest's workers."""
    folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":
        folder = folder.parent

    def sweep(job, name):
        out = folder / name / f"{name}.h5"
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not out.exists():
                gtnep("sweep", job, "--out", out)
        return out

    return sweep


@pytest.fixture(scope="session")
def demo(swept):
    """The results of the demo sweep. Tests must not change them."""
    return swept("demo", "demo")


@pytest.fixture(scope="session")
def reference(swept, tmp_path_factory):
    """The local back end's answers to the job `quick(14)`."""
    return answers(swept(job_file(tmp_path_factory.mktemp("job"), quick(14)), "reference"))
