"""What killed writers leave beside a results file."""

import os
import subprocess
import sys
import threading
import time

import pytest

from gtnep_hpc.store.claim import remove_abandoned
from gtnep_hpc.store.layout import parts_folder
from tests.support.tools import wait_for

WRITER = """
import pathlib, sys
from gtnep_hpc.files import replacing
with replacing(pathlib.Path(sys.argv[1])) as temporary, temporary.open("wb") as file:
    print(temporary, flush=True)
    file.write(sys.stdin.buffer.read())
"""


def writer_of(target):
    """A process in the middle of writing, and its temporary file, which looks an hour old."""
    command = [sys.executable, "-c", WRITER, target]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    temporary = process.stdout.readline().strip()
    os.utime(temporary, (time.time() - 3600,) * 2)
    return process, temporary


@pytest.mark.parametrize("name", ["r[1].h5", "long" * 55 + ".h5"])
def test_a_killed_writers_file_goes_and_a_live_writers_stays(tmp_path, name):
    path = tmp_path / name
    parts_folder(path).mkdir()
    for target in (path, parts_folder(path) / "a.1.h5", tmp_path / "r[1].h5.html"):
        killed, last = writer_of(target)
        killed.kill()
        killed.communicate()
    alive, _ = writer_of(parts_folder(path) / "b.1.h5")
    remove_abandoned(path)
    alive.communicate("saved")
    assert [file.read_text() for file in parts_folder(path).iterdir()] == ["saved"]
    assert {str(file) for file in tmp_path.iterdir()} == {last, str(parts_folder(path))}


def test_a_file_that_another_host_is_still_writing_stays(tmp_path):
    parts_folder(tmp_path / "r.h5").mkdir()
    temporary = parts_folder(tmp_path / "r.h5") / ".a.1.h5.0123456789ab.tmp"
    temporary.touch()
    removal = threading.Thread(target=remove_abandoned, args=[tmp_path / "r.h5"])
    removal.start()
    wait_for(lambda: os.utime(temporary) or not removal.is_alive())
    assert temporary.exists()
