"""A damaged results file gives the same answer as the whole one, or is called damaged."""

import faulthandler
import os
import random
import shutil

import h5py
import pytest

from gtnep_hpc import InputError, load, read_results, read_task, sweep
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.results_file import merge
from tests.support.stored import FIXTURES, everything, finished, printed, store
from tests.support.tools import gtnep, job_file

BLOCK = 4096
EARLIER_FORMATS = ("format-1.h5", "format-2.h5", "format-3.h5")


@pytest.fixture(autouse=True)
def _time_limit():
    """No signal reaches Python while the HDF5 library spins, so this ends the process."""
    faulthandler.dump_traceback_later(300, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def whole(tmp_path):
    """A file of today's format, with tasks and studies."""
    path = tmp_path / "r.h5"
    shutil.copy(FIXTURES / "format-2.h5", path)
    merge(path)
    return path


def zeroed(content):
    for start in range(0, len(content), BLOCK):
        yield (content[:start] + bytes(BLOCK) + content[start + BLOCK :])[: len(content)]


def flipped(content):
    """Bits of the superblock's end-of-file address, of the checksum, and of anywhere."""
    count = 8 * len(content)
    sample = random.Random(0).sample(range(count), 100)
    for bit in (*range(8 * 40, 8 * 43), *range(count - 8 * 24, count, 3), *sample):
        changed = bytearray(content)
        changed[bit // 8] ^= 1 << bit % 8
        yield bytes(changed)


def cut_short(content):
    return (content[:size] for size in (0, 9, 100, len(content) // 2, len(content) - 1))


def merged(path):
    merge(path)
    return everything(path)


def assert_same_or_called_damaged(path, versions, readers):
    content, messages = path.read_bytes(), []
    for read in readers:
        path.write_bytes(content)
        expected = read(path)
        for version in versions(content):
            path.write_bytes(version)
            try:
                assert read(path) == expected
            except InputError as error:
                messages.append(str(error))
                assert path.read_bytes() == version
    assert {"damaged" in message.partition(f"{path}: ")[2] for message in messages} == {True}


@pytest.mark.parametrize("versions", [zeroed, flipped, cut_short])
def test_no_reader_takes_a_figure_from_a_damaged_file(whole, versions):
    key = read_results(whole).key[0]
    readers = [
        lambda path: printed("report", path),
        lambda path: printed("verify", path),
        lambda path: printed("status", path),
        lambda path: read_results(path).to_json(),
        lambda path: read_task(path, key).result.to_dict(),
        merged,
    ]
    assert_same_or_called_damaged(whole, versions, readers)


@pytest.mark.parametrize("name", EARLIER_FORMATS)
def test_a_zeroed_block_in_a_file_without_a_checksum_is_found_too(tmp_path, name):
    path = tmp_path / name
    shutil.copy(FIXTURES / name, path)
    readers = [everything, merged, lambda path: printed("report", path)]
    assert_same_or_called_damaged(path, zeroed, readers)


@pytest.mark.parametrize("versions", [zeroed, flipped, cut_short])
def test_a_damaged_checkpoint_is_named_and_stays(tmp_path, versions):
    instance = load("A1")
    path = store(tmp_path / "r.h5", instance, finished(instance), merged=False)
    (checkpoint,), before = parts_folder(path).iterdir(), path.read_bytes()

    def read(_):
        path.write_bytes(before)
        return merged(path)

    assert_same_or_called_damaged(checkpoint, versions, [read])


@pytest.mark.parametrize("block", [0, 5, -1])
def test_a_resumed_sweep_leaves_a_damaged_file_as_it_is(whole, tmp_path, block):
    damaged = list(zeroed(whole.read_bytes()))[block]
    whole.write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        sweep(job_file(tmp_path, '[[instances]]\nsource = "A1"\n'), whole)
    assert (whole.read_bytes(), sorted(os.listdir(tmp_path))) == (damaged, ["job.toml", "r.h5"])


def test_the_command_says_so_in_one_line(whole):
    whole.write_bytes(list(zeroed(whole.read_bytes()))[5])
    (line,) = gtnep("verify", whole, expect=2).stderr.splitlines()
    assert line.startswith(f"gtnep: {whole}: is damaged")


@pytest.mark.parametrize("note", ["", "checked", "long " * 5000])
def test_a_file_that_was_edited_with_h5py_is_whole_and_has_no_checksum(whole, note):
    expected = everything(whole)
    assert "no checksum" not in printed("verify", whole)
    with h5py.File(whole, "r+") as file:
        if note:
            file.attrs["note"] = note
    assert everything(whole) == expected
    assert "no checksum" in printed("verify", whole)
    assert merged(whole) == expected
    assert "no checksum" not in printed("verify", whole)
