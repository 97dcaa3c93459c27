"""What `solve` and the questions do alike with Python's arguments, and with their answers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from gtnep_hpc.api.networks import load
from gtnep_hpc.api.running import Finished
from gtnep_hpc.errors import InputError
from gtnep_hpc.formats.instance import Instance, Source, source_of
from gtnep_hpc.options import NetworkArguments, StrPath

Subject = Instance | StrPath | Mapping[str, Any]
Paths = StrPath | Iterable[StrPath] | None
Function = TypeVar("Function", bound=Callable[..., Any])


def listing_network_options(function: Function) -> Function:
    """Spell out `**options` in the signature that `help` and a notebook's completion show."""
    own, of_load = inspect.signature(function), inspect.signature(load).parameters
    named = [p for p in own.parameters.values() if p.kind != p.VAR_KEYWORD]
    options = [of_load[name] for name in of_load if name in NetworkArguments.__annotations__]
    vars(function)["__signature__"] = own.replace(parameters=[*named, *options])
    return function


def subject_of(function: str, instance: Subject, options: Mapping[str, Any]) -> Source | Instance:
    """A loaded instance, or else the source that `load` would read with these options."""
    for name in sorted(options.keys() - NetworkArguments.__annotations__.keys()):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    if not isinstance(instance, Instance):
        return source_of(instance, **options)
    if options:
        raise InputError(
            f"a loaded instance has its options already: give {min(options)} to load()"
        )
    return instance


def paths_of(out: Paths) -> list[Path]:
    return [Path(out)] if isinstance(out, str | PathLike) else list(map(Path, out or ()))


def returned(finished: Finished | None) -> Any:
    """The answer as its public class, once it is saved to the files that `out` named."""
    if finished is None:
        return None
    from gtnep_hpc.api.answers import for_python, shown

    answer = shown(for_python(finished.record, finished.origin), finished.origin)
    if finished.files:
        answer._save(finished.files)
    return answer
