"""Writing files so that nothing is lost, and finding the ones that ship with the package."""

from __future__ import annotations

import codecs
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gtnep_hpc.errors import Place

# The endings that an answer can be written under. The first that fits a name counts.
ANSWER_ENDINGS = ("html", "xlsx", "csv", "geojson", "pandapipes.json", "json")
SUMMARY_SHEET = "Answer"  # the first sheet of an answer's workbook
_ANSWER_HEADERS = (b"element,id,start,end,built,", b"Case,Verdict,Estimated", b"No.,Project,Cost")
_OTHER_DOCUMENTS = ("htm", "xls", "ods", "tsv", "txt", "md", "tex", "docx", "pdf", "svg", "png")
PANDAPIPES_ENDING = ".pandapipes.json"
PARTS_SUFFIX = ".parts"  # of the folder beside a results file that holds its checkpoints
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def shipped(name: str) -> Path:
    """Find a data folder: inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).parent
    if (package / name).is_dir():
        return package / name
    return package.parent / name


def is_an_answer(path: Path) -> bool:
    """Whether this CSV file or workbook is an answer that we wrote, and so no network's table."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            return file.readline(100).removeprefix(codecs.BOM_UTF8).startswith(_ANSWER_HEADERS)
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as workbook:
        head = workbook.open("xl/workbook.xml").read(9999)
        first = re.search(rb'<sheet [^>]*?name="(.*?)"', head)
        return first is not None and first[1] == SUMMARY_SHEET.encode()
    return False


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def is_store(path: Path) -> bool:
    """Whether this is, or may become, a results file. An HDF5 file is one under any name, and a new
    file may have any name that does not promise a document."""
    ending = path.suffix.lower().removeprefix(".")
    return is_hdf5(real_path(path)) or ending not in (*ANSWER_ENDINGS, *_OTHER_DOCUMENTS)


def real_path(path: Path) -> Path:
    """Where a write to `path` lands: behind any link, and with `new/..` taken out although there is
    no folder `new` yet."""
    return Path(os.path.realpath(path))


def refuse_as_store(path: Path) -> None:
    """Refuse to write HDF5 under a name such as plan.html, or where nothing may be written."""
    if not is_store(path):
        raise Place(path).error(
            "a sweep keeps its results in HDF5, so --out should end in .h5. `gtnep report` makes "
            "pages and tables from that file"
        )
    if path.is_file() and _is_protected(path.parent):  # it took results before: the disk's fault
        raise OSError(f"{path}: Permission denied: {path.parent} is write-protected")
    refuse_unwritable(path)


def refuse_unwritable(path: Path) -> None:
    """Refuse a path that is write-protected, or lies in such a folder, or is a device or a pipe."""
    target = real_path(path)
    folder = next(parent for parent in (*target.parents, target) if os.path.lexists(parent))
    if not folder.is_dir():
        raise Place(path).error(f"cannot be written: {folder} is not a folder")
    if os.path.lexists(target) and not (target.is_file() or target.is_dir()):
        raise Place(path).error("cannot be written: it is not an ordinary file")
    for each in (folder, target):
        if each.exists() and _is_protected(each):
            raise Place(path).error(f"cannot be written: {each} is write-protected")


def _is_protected(path: Path) -> bool:
    """Whether we may not write there. Root too keeps to a mode that lets nobody write."""
    return not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


def refuse_existing(path: Path) -> None:
    """Refuse a path that holds anything. Files for the user to edit are never replaced."""
    target = real_path(path)
    has_content = target.is_file() and target.stat().st_size > 0
    has_members = target.is_dir() and any(target.iterdir())
    if has_content or has_members:
        raise Place(path).error("exists already; remove it or choose another name")
    refuse_unwritable(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name. That file takes the place of `path` once it is whole and on disk.

    Before it holds anything, it has the permissions of the file that it replaces, or of the results
    file among whose parts it lies. A link at `path` stays, and leads to the new file.
    """
    target = real_path(path)
    name = os.fsencode(target.name)[:200].decode(errors="ignore")
    temporary = target.with_name(f".{name}.{uuid.uuid4().hex[:12]}.tmp")
    model = target
    if target.parent.suffix == PARTS_SUFFIX:
        model = target.parent.with_suffix("")
    try:
        if model.is_file():
            temporary.touch(0o600)
            copy_permissions(model, temporary)
        yield temporary
        _sync(temporary)
        temporary.replace(target)
        _sync(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def copy_permissions(model: Path, path: Path) -> None:
    """Give `path` the model's group, owner, mode and access list, as far as that is allowed."""
    facts = model.stat()
    with suppress(OSError):
        os.chown(path, -1, facts.st_gid)
        os.chown(path, facts.st_uid, -1)
    with suppress(PermissionError):
        shutil.copystat(model, path)


def write_file(path: Path, content: str | bytes) -> None:
    """Write the whole content or nothing, and create the folder if it is missing."""
    real_path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_bytes(encoded(content))


def encoded(content: str | bytes) -> bytes:
    """Text as UTF-8. A lone surrogate, as from a file's name in another encoding, becomes `?`."""
    if isinstance(content, str):
        return content.encode(errors="replace")
    return content


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
