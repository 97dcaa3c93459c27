"""docs/python.md, made from the docstrings of the public names.

`python -m tests.support.reference` rewrites it.
"""

import inspect
import re
import textwrap

import gtnep_hpc
from gtnep_hpc.api.public_answers import Shown
from tests.support.tools import ROOT

PAGE = ROOT / "docs" / "python.md"
METHODS = (Shown.tables, Shown.plot, Shown.save)
_ORDER = "load solve check robust alternatives capacity stages sweep read_results read_task"
_TOP = """# Python reference

These are the public names of `gtnep_hpc`; all else may change. The [tutorial](tutorial.ipynb) shows
them at work. This page is made from the docstrings by `python -m tests.support.reference`.
"""


def public_objects():
    """In the order in which one meets them. A name that the order lacks comes last."""
    names = dict.fromkeys([*_ORDER.split(), *gtnep_hpc.__all__])
    return [getattr(gtnep_hpc, name) for name in names]


def reference():
    parts = [_TOP, *(_entry(thing, "##") for thing in public_objects())]
    parts += [f"## Answers\n\n{inspect.getdoc(Shown)}\n", *(_entry(m, "###") for m in METHODS)]
    return "\n".join(parts)


def _entry(thing, level):
    text, *sections = re.split(r"(?m)^(Args|Returns|Raises|Example):\n", inspect.getdoc(thing))
    parts = [f"{level} {thing.__name__}"]
    if not inspect.isclass(thing):
        parts.append(f"```text\n{_call(thing)}\n```")
    parts.append(text.strip())
    for name, indented in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if name == "Args":
            rows = (" ".join(row.split()).split(": ", 1) for row in re.split(r"\n(?=\S)", body))
            lines = (f"| `{argument}` | {meaning} |" for argument, meaning in rows)
            parts.append("\n".join(["| Argument | Meaning |", "| --- | --- |", *lines]))
        elif name == "Example":
            parts.append(f"```pycon\n{re.sub(r' *# doctest:.*', '', body)}\n```")
        else:
            parts.append(f"**{name}:** {body}")
    return "\n\n".join(parts) + "\n"


def _call(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = f"{function.__name__}{inspect.Signature(bare)}"
    return textwrap.fill(call, 110, subsequent_indent="    ", break_on_hyphens=False)


if __name__ == "__main__":
    PAGE.write_text(reference())
