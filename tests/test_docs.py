"""The docs' commands and examples run, in order, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from gtnep_hpc.formats.tables.reference import reference
from gtnep_hpc.sweeps.jobs.job import INSTANCE_KEYS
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
