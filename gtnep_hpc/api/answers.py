"""What the public functions return: the records of the layers below, which here also know their
network, and so can show themselves as tables, maps and files."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gtnep_hpc.api.arguments import in_python_words, python_words
from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import StrPath
from gtnep_hpc.report import notebook, terminal
from gtnep_hpc.report.description import Clock, Description, describe_result
from gtnep_hpc.report.export import write_answer
from gtnep_hpc.report.study_descriptions import describe_answer
from gtnep_hpc.studies import answers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HOW_TO_GET_ALL = 'For all of it, call tables(), or save("FILE.html") or save("FILE.xlsx").'


@dataclass(frozen=True)
class Origin:
    """What a record does not hold itself, and its description needs."""

    network: Network
    clock: Clock
    inputs: Sequence[Path] = ()  # the paths that `save` must not write over

    def describe(self, record: Result | answers.Answer) -> Description:
        if isinstance(record, Result):
            return describe_result(record, self.network, self.clock)
        return describe_answer(record, self.network, self.clock)


class Shown:
    """What every answer can do, beside having the keys of its JSON as attributes.

    `print` shows it as the terminal does, a notebook shows it as HTML, and `to_dict()` gives what
    `--json` prints. It can be pickled, and equals a record with the same attributes.
    """

    # The origin is in a slot, so that `vars` and `dataclasses.fields` see the record alone.
    __slots__ = ("_origin",)
    _origin: Origin | None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the answer as pandas frames, in the units that the input named.

        Returns:
            Frames by name. `projects` has the projects, the dearest first, and `build` the pieces
            that they consist of. `junctions` (indexed by id), `pipes`, `stations` and `other_arcs`
            (by key) have one operating point, and no rows if there is none. The answer to a
            question also has `cases`, `stages` or `alternatives`; its operating point is that of
            the tightest case, the last stage or the greatest load.

        Example:
            >>> import gtnep_hpc
            >>> tables = gtnep_hpc.solve("A1").tables()
            >>> tables["build"]["Cost"].sum().round(2).item()
            144.45
        """
        return notebook.frames(self._description())

    def plot(self, color: str = "pressure") -> Figure:
        """Draw the network, with the projects numbered as in `tables()`.

        Args:
            color: What the colours show: "pressure", "margin" (above each junction's least
                pressure) or "speed" (of the gas).

        Returns:
            A matplotlib figure. A notebook shows it, and its `savefig` writes it to a file.

        Example:
            >>> import gtnep_hpc
            >>> gtnep_hpc.solve("A1").plot("speed").savefig("map.pdf")
        """
        from gtnep_hpc.report.figure import map_figure

        return map_figure(self._description(), color)

    @in_python_words
    def save(self, path: StrPath) -> Path:
        """Write the answer in the format that the file's ending names.

        Args:
            path: A file that ends in .html, .xlsx, .csv, .geojson, .json or .pandapipes.json. What
                the format cannot hold is named in a warning.

        Returns:
            The file's path.

        Raises:
            InputError: The ending is another one, or the file is write-protected, or it exists
                and is anything but an earlier answer that was no input of this one.

        Example:
            >>> import gtnep_hpc
            >>> gtnep_hpc.solve("A1").save("plan.html").name
            'plan.html'
        """
        self._save([Path(path)])
        return Path(path)

    def _save(self, paths: Iterable[Path]) -> None:
        """Write all the files that can be written, and only then raise for one that cannot."""
        description = self._description()
        assert self._origin
        delivery = write_answer(description, paths, self._origin.inputs)
        for text in delivery.lacks:
            warnings.warn(python_words(text), stacklevel=4)
        if errors := [*delivery.failures, *map(InputError, delivery.omissions)]:
            for other in errors[1:]:
                errors[0].add_note(str(other))
            raise errors[0]

    @classmethod
    def _of(cls, record: Any, origin: Origin | None) -> Self:
        shown = cls(**{field.name: getattr(record, field.name) for field in fields(record)})
        object.__setattr__(shown, "_origin", origin)
        return shown

    def _record(self) -> Any:
        """The same values in the class of the layer below."""
        record: Any = self
        plain = type(self).__bases__[-1]
        return plain(**{field.name: getattr(record, field.name) for field in fields(record)})

    def _description(self) -> Description:
        origin: Origin | None = getattr(self, "_origin", None)
        if not origin:
            raise InputError("this is a changed copy of an answer, so it has no network to show")
        return origin.describe(self._record())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._record(), getattr(self, "_origin", None))

    def __eq__(self, other: object) -> bool:
        return bool(self._record() == (other._record() if isinstance(other, Shown) else other))

    def __hash__(self) -> int:
        return hash(self._record())

    def __repr__(self) -> str:
        if not getattr(self, "_origin", None):
            return repr(self._record())
        description = self._description()
        stopped = description.notice.partition(" after ")[0]
        count = len(description.source.warnings)
        parts = stopped, description.headline, f"warnings: {count}" if count else ""
        return printable(f"<{type(self).__name__} {'; '.join(filter(None, parts))}>")

    def __str__(self) -> str:
        if not getattr(self, "_origin", None):
            return repr(self)
        return "\n".join(terminal.answer_lines(self._description(), _HOW_TO_GET_ALL))

    def _repr_html_(self) -> str | None:
        return notebook.html_view(self._description()) if getattr(self, "_origin", None) else None


class SolveResult(Shown, Result):
    """The answer of `solve`."""


class CheckResult(Shown, answers.CheckAnswer):
    """The answer of `check`."""


class CapacityResult(Shown, answers.CapacityAnswer):
    """The answer of `capacity`."""


class StagesResult(Shown, answers.StagesAnswer):
    """The answer of `stages`."""


class RobustResult(Shown, answers.RobustAnswer):
    """The answer of `robust`."""


class AlternativesResult(Shown, answers.AlternativesAnswer):
    """The answer of `alternatives`."""


def shown(record: Result | answers.Answer, origin: Origin) -> Any:
    """The record as a public class."""
    kind = next(kind for kind in Shown.__subclasses__() if kind.__bases__[-1] is type(record))
    return kind._of(record, origin)


def for_python(record: Result | answers.Answer, origin: Origin) -> Result | answers.Answer:
    """The record with words that name Python's arguments, and that say first if time ran out."""
    return replace(
        record,
        message=python_words(origin.describe(record).full_message),
        warnings=tuple(map(python_words, record.warnings)),
        assumptions=tuple(map(python_words, record.assumptions)),
    )
