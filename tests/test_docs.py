"""The docs' commands and examples run, in order, and their links lead somewhere."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys

import pytest

import gtnep_hpc
from gtnep_hpc.run.job_file import INSTANCE_KEYS
from tests.support import reference as python_reference
from tests.support.table_reference import reference
from tests.support.tools import BIN, ROOT

PAGES = [ROOT / "README.md", ROOT / "instances" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:^`([\w./]+)`\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
RUNNERS = {"sh": ["bash", "-e"], "python": [sys.executable]}


def page_name(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if "```sh" in p.read_text()], ids=page_name)
def test_the_examples_of_a_page_run(page, tmp_path, demo):
    """A block under a file's name is that file. `sh` and `python` blocks are run."""
    (tmp_path / "results").mkdir()
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    shutil.copy(demo, tmp_path / "results")
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        elif language in RUNNERS:
            (tmp_path / "example").write_text(text)
            command = [*RUNNERS[language], "example"]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
            assert done.returncode == 0, (text, done.stderr.decode())


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_of_tables_is_the_schemas():
    assert reference() in (ROOT / "docs" / "networks.md").read_text()


def test_every_job_key_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [key for key in INSTANCE_KEYS if not re.search(rf"`{key}\b", text)] == []


def test_the_python_reference_is_current():
    """`python -m tests.support.reference` makes it so."""
    assert python_reference.PAGE.read_text() == python_reference.reference()


DOCUMENTED = [
    *filter(inspect.isfunction, python_reference.public_objects()),
    *python_reference.METHODS,
]


@pytest.mark.parametrize("function", DOCUMENTED, ids=lambda function: function.__name__)
def test_a_public_docstring_explains_each_argument_and_has_an_example(function):
    text = inspect.getdoc(function)
    own = inspect.unwrap(function).__code__
    arguments = set(own.co_varnames[: own.co_argcount + own.co_kwonlyargcount]) - {"self"}
    assert [name for name in arguments if not re.search(rf"(?m)^    \**{name}:", text)] == []
    assert ("Returns:" in text, ">>> " in text) == (True, True)


def test_the_examples_of_the_docstrings_give_what_they_show(demo, tmp_path, monkeypatch):
    (tmp_path / "results").mkdir()
    shutil.copy(demo, tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(), {"gtnep_hpc": gtnep_hpc}
    for function in DOCUMENTED:
        text, name = inspect.getdoc(function), function.__name__
        assert not runner.run(
            doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        ).failed


@pytest.mark.slow
def test_the_tutorial_runs_in_a_notebook_and_ends_with_a_robust_plan_and_its_map(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.output_type == "stream"] == []
    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    pages = "".join(data.get("text/html", "") for data in shown)
    for words in ("stress: fails", "optimal, cost €31.00 m", "12 of 12 cases served"):
        assert words in pages
    assert sum("image/png" in data for data in shown) == 1
    assert sum(output.output_type == "display_data" for output in outputs) == 4  # the progress
    assert (tmp_path / "plan.html").exists()
