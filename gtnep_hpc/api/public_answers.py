"""The answers that the public functions return.

Each is a record of the layers below, which may not import `report`. Its subclass here also knows
its network, and so can show itself as tables, maps and files.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    """The network, time limit and input files of an answer, which its record does not hold."""

    network: Network
    clock: Clock
    inputs: Sequence[Path] = ()  # the paths that `save` must not write over

    def describe(self, record: Result | answers.Answer) -> Description:
        if isinstance(record, Result):
            return describe_result(record, self.network, self.clock)
        return describe_answer(record, self.network, self.clock)


class Shown:
    """Every answer has the keys of its JSON as attributes, and the methods below.

    `print` shows it as the terminal does, a notebook shows it as HTML, and `to_dict()` gives what
    `--json` prints. It can be pickled, and equals a record with the same attributes.
    """

    # The origin is in a slot, so that `vars` and `dataclasses.fields` see the record alone. The
    # slot is empty in a copy that `dataclasses.replace` has made.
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
        return notebook.answer_frames(self._description())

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
        from gtnep_hpc.report.figures import map_figure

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
        delivery = write_answer(self._description(), paths, self._required_origin().inputs)
        for text in delivery.lacks:
            warnings.warn(python_words(text), stacklevel=4)
        errors = [*delivery.failures, *map(InputError, delivery.omissions)]
        if errors:
            first, *others = errors
            for other in others:
                first.add_note(str(other))
            raise first

    def _record(self) -> Any:
        """The same values in the class of the layer below."""
        return _RECORD_CLASSES[type(self)](**vars(self))

    def _known_origin(self) -> Origin | None:
        return getattr(self, "_origin", None)

    def _required_origin(self) -> Origin:
        origin = self._known_origin()
        if origin is None:
            raise InputError("this is a changed copy of an answer, so it has no network to show")
        return origin

    def _description(self) -> Description:
        return self._required_origin().describe(self._record())

    def __reduce__(self) -> tuple[Any, ...]:
        return shown, (self._record(), self._known_origin())

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Shown):
            other = other._record()
        return bool(self._record() == other)

    def __hash__(self) -> int:
        return hash(self._record())

    def __repr__(self) -> str:
        if not self._known_origin():
            return repr(self._record())
        description = self._description()
        text = description.headline
        if description.notice:
            why_stopped, _, _ = description.notice.partition(" after ")
            text = f"{why_stopped}; {text}"
        if description.source.warnings:
            text += f"; warnings: {len(description.source.warnings)}"
        return printable(f"<{type(self).__name__} {text}>")

    def __str__(self) -> str:
        if not self._known_origin():
            return repr(self)
        return "\n".join(terminal.answer_lines(self._description(), _HOW_TO_GET_ALL))

    def _repr_html_(self) -> str | None:
        if not self._known_origin():
            return None
        return notebook.html_view(self._description())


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


_PUBLIC_CLASSES: dict[type, type[Shown]] = {
    Result: SolveResult,
    answers.CheckAnswer: CheckResult,
    answers.CapacityAnswer: CapacityResult,
    answers.StagesAnswer: StagesResult,
    answers.RobustAnswer: RobustResult,
    answers.AlternativesAnswer: AlternativesResult,
}
_RECORD_CLASSES = {public: record for record, public in _PUBLIC_CLASSES.items()}


def shown(record: Result | answers.Answer, origin: Origin | None) -> Any:
    """The record in its public class."""
    answer = _PUBLIC_CLASSES[type(record)](**vars(record))
    answer._origin = origin
    return answer


def for_python(record: Result | answers.Answer, origin: Origin) -> Result | answers.Answer:
    """The record with words that name Python's arguments, and that say first if time ran out."""
    return replace(
        record,
        message=python_words(origin.describe(record).full_message),
        warnings=tuple(map(python_words, record.warnings)),
        assumptions=tuple(map(python_words, record.assumptions)),
    )
