"""TOML text to values, with a message that says where it is broken."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.limits import TOML_KEY_PARTS

_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LIMITS = {
    rf"(?:{_KEY_PART}){{{TOML_KEY_PARTS}}}": f"a key has over {TOML_KEY_PARTS} dotted parts",
    r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{250}": "a number has too many digits",
}


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    for pattern, cause in _LIMITS.items():
        if found := re.search(pattern, text):
            raise Place(path, text.count("\n", 0, found.start()) + 1).error(cause)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        place = Place(path, int(line[1]) if line else text.rstrip().count("\n") + 1)
        if set(text.split("\n")[(place.line or 1) - 1]) & set("\u00a0“”‘’"):
            cause = "the line has a no-break space or curly quotes"
        raise place.error(f"is not valid TOML: {cause.partition(' (at ')[0]}") from None
