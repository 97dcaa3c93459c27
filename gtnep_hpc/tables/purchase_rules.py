"""The rules on purchases, from the ways in which planners write them.

Rows of one project are built together. Rows of one group exclude each other, and none of them has
to be built unless the table of groups says so. A candidate may name another arc by its id.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gtnep_hpc.draft import Draft
from gtnep_hpc.network.elements import Arc, Group, Pipe
from gtnep_hpc.network.schema import OTHER_GROUPS
from gtnep_hpc.tables.columns_file import SHOWN
from gtnep_hpc.tables.sheet import Row, Sheet
from gtnep_hpc.tables.states import CANDIDATE, EXISTING, truth_of
from gtnep_hpc.tables.words import loose_name, stems_of


class _ProjectKey(NamedTuple):
    """The key under which the rows of one project are found."""

    table: str  # empty if the project may have rows in other tables too
    name: str
    option: str | None


def projects_of(sheet: Sheet, rows: Sequence[Row]) -> dict[_ProjectKey, list[Row]]:
    """The candidates by their project. Call it before repeated ids are made unique."""
    id_headings = [heading for heading in sheet.headings if heading.name == "id"]
    is_id_a_project = any(not heading.is_own for heading in id_headings)
    says_project = any("project" in stems_of(heading.text) for heading in id_headings)
    projects: dict[_ProjectKey, list[Row]] = defaultdict(list)
    for row in rows:
        state = row.values.get("status")
        is_candidate = state == CANDIDATE or (sheet.table.holds_candidates and state != EXISTING)
        name = row.values.get("part_of")
        is_shared = bool(name) or says_project
        if not name and is_id_a_project:
            name = row.values.get("id")
        if is_candidate and isinstance(name, str):
            table = "" if is_shared and not name.isdigit() else sheet.table.name
            projects[_ProjectKey(table, name, row.values.get("option"))].append(row)
    return projects


class ProjectLinker:
    """Links the rows of each project to its first, also across the tables of pipes and stations."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._leaders: dict[_ProjectKey, str] = {}  # the key of each project's first row

    def link(
        self, sheet: Sheet, rows: Sequence[Row], projects: dict[_ProjectKey, list[Row]]
    ) -> None:
        """Give the rows, which now have unique ids, their options, links and shares of the cost."""
        kind = sheet.table.element.kind
        for project, members in projects.items():
            first_id = members[0].values.get("id")
            leader = self._leaders.setdefault(project, f"ne_{kind}:{first_id}")
            self._share_cost(sheet, members)
            for row in members:
                if row.values.get("group"):
                    row.values.setdefault("option", first_id)
                elif leader != f"ne_{kind}:{row.values.get('id')}":
                    row.values.setdefault("bought_with", leader)
        for row in rows:
            if row.values.get("mandatory") is True and row.values.get("status") != EXISTING:
                self._make_mandatory(row)
            if row.values.get("group"):
                row.values.setdefault("option", row.values.get("id"))

    def _share_cost(self, sheet: Sheet, members: Sequence[Row]) -> None:
        """A project's cost may stand on one of its rows, or be split among them."""
        costs = [row.values["cost"] for row in members if "cost" in row.values]
        if len(members) == 1 or not costs or not isinstance(costs[0], float):  # a rate is per row
            return
        if len(costs) == 1:
            for row in members:
                row.values.setdefault("cost", 0.0)
            return
        header = sheet.heading_of("cost").text
        lengths = {row.values.get("length_m") for row in members}
        is_repeated = len(costs) == len(members) and len(set(costs)) == 1 and costs[0] != 0
        if not is_repeated or len(lengths) == 1 or sheet.section.has_checked(header):
            return
        if not sheet.section.is_as_shown(header):
            sheet.ask(
                self._draft,
                header,
                "has the same sum on each row of a project, though their lengths differ",
                sheet.cure(SHOWN, header, reading="if it is the whole project's cost"),
                sheet.if_checked(header, "if it is each row's"),
            )
        for row in members[1:]:
            row.values["cost"] = 0.0

    def _make_mandatory(self, row: Row) -> None:
        """It becomes the only option of a group of which one must be built."""
        if row.values.get("group"):
            cause = "a mandatory option leaves its group no choice; remove the other options"
            self._draft.mistakes.add(row.place.error(cause))
            return
        name = f"{row.values.get('id')} (mandatory)"
        row.values["group"] = name
        self._draft.add(Group(id=name), row.place)


def add_missing_groups(draft: Draft, are_optional: bool, first: int = 0) -> None:
    """Settle the groups that have no row of their own, among the elements from `first` on.

    A row * in the table of groups speaks for them, and otherwise `are_optional` does. A group that
    is not optional needs no element, since that is what a network means without one.
    """
    known = set()
    for group in [element for element in draft.elements if isinstance(element, Group)]:
        if group.id == OTHER_GROUPS:
            are_optional = group.optional
            draft.elements.remove(group)
        else:
            known.add(group.id)
    known |= {pipe.group for pipe in draft.elements[:first] if isinstance(pipe, Pipe)}
    pipes = (pipe for pipe in draft.elements[first:] if isinstance(pipe, Pipe) and pipe.group)
    missing = {pipe.group: draft.places[pipe.key] for pipe in pipes if pipe.group not in known}
    if are_optional and missing:
        draft.notes.append("Of a group of candidates, at most one option is built.")
        for name in sorted(missing):
            draft.add(Group(id=name, optional=True), missing[name])


def resolve_references(draft: Draft) -> None:
    """A candidate may name the arc that it replaces, or is bought with, by its id or its name,
    where that fits only one. Among several, one of the candidate's own kind is meant. One that
    only says that it is a replacement replaces the arc between its ends."""
    arcs = {n: arc for n, arc in enumerate(draft.elements) if isinstance(arc, Arc)}
    unresolved = [
        (n, field)
        for n, arc in arcs.items()
        for field, written in (("replaces", arc.replaces), ("bought_with", arc.bought_with))
        if written and written not in draft.places
    ]
    if not unresolved:
        return
    existing = _by_label([arc for arc in arcs.values() if not arc.is_candidate])
    candidates = _by_label([arc for arc in arcs.values() if arc.is_candidate])
    for n, field in unresolved:
        by_label = existing if field == "replaces" else candidates
        key = _key_meant(arcs[n], field, by_label, draft)
        if key is not None:
            change: dict[str, Any] = {field: key}
            arcs[n] = replace(arcs[n], **change)
            draft.elements[n] = arcs[n]


def _by_label(arcs: Sequence[Arc]) -> dict[object, list[Arc]]:
    """The arcs by their ids, their names and their ends."""
    by_label: dict[object, list[Arc]] = defaultdict(list)
    for arc in arcs:
        for label in {loose_name(arc.id), loose_name(arc.name), frozenset((arc.start, arc.end))}:
            by_label[label].append(arc)
    return by_label


def _key_meant(arc: Arc, field: str, by_label: dict[object, list[Arc]], draft: Draft) -> str | None:
    """The key of the arc that a field names. It is empty for a no, and None if that is open."""
    written = getattr(arc, field)
    meant = by_label[loose_name(written)]
    is_replacement = None
    if field == "replaces" and not meant:
        is_replacement = truth_of(written)
    if is_replacement is False:
        return ""
    if is_replacement:
        meant = by_label[frozenset((arc.start, arc.end))]
    of_its_kind = [other for other in meant if other.kind == arc.kind]
    if of_its_kind:
        meant = of_its_kind
    if len(meant) == 1:
        return meant[0].key
    if is_replacement:
        cause = (
            f"{arc.key} is a replacement, and {len(meant)} existing arcs join its ends; name the "
            "one that it replaces in a column Replaces"
        )
        draft.mistakes.add(draft.places[arc.key].error(cause))
        draft.refused.add((arc.key, field))
    return None
