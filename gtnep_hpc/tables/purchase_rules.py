"""The rules on purchases, from the ways in which planners write them.

Rows of one project are built together. Rows of one group exclude each other, and none of them has
to be built unless the table of groups says so. A candidate may name another arc by its id.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gtnep_hpc.draft import Draft
from gtnep_hpc.network.elements import Arc, Group, Pipe
from gtnep_hpc.network.schema import OTHER_GROUPS
from gtnep_hpc.tables.columns_file import SHOWN
from gtnep_hpc.tables.sheet import Row, Sheet
from gtnep_hpc.tables.states import CANDIDATE, EXISTING, truth_of
from gtnep_hpc.tables.words import loose_name, stems, words_of


class ProjectLinker:
    """Ties the rows of each project to its first, also across the tables of pipes and stations."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._leaders: dict[object, str] = {}  # the key of each project's first row

    def of_rows(self, sheet: Sheet, rows: Sequence[Row]) -> dict[object, list[Row]]:
        """The candidates by their project. Call it before repeated ids are made unique."""
        headers = [found for found in sheet.headings if found.name == "id"]
        is_id_a_project = any(not found.is_own for found in headers)
        says_project = any("project" in stems(words_of(found.text)) for found in headers)
        found: dict[object, list[Row]] = defaultdict(list)
        for row in rows:
            state, name = row.values.get("status"), row.values.get("part_of")
            if state != CANDIDATE and (state == EXISTING or not sheet.table.holds_candidates):
                continue
            is_shared = bool(name) or says_project
            name = name or (row.values.get("id") if is_id_a_project else None)
            if isinstance(name, str):
                table = "" if is_shared and not name.isdigit() else sheet.table.name
                found[table, name, row.values.get("option")].append(row)
        return found

    def tie(self, sheet: Sheet, rows: Sequence[Row], projects: dict[object, list[Row]]) -> None:
        """Give the rows, which now have unique ids, their options, ties and shares of the cost."""
        kind = sheet.table.element.kind
        for project, members in projects.items():
            first = members[0].values
            leader = self._leaders.setdefault(project, f"ne_{kind}:{first.get('id')}")
            self._share_cost(sheet, members)
            for values in (row.values for row in members):
                if values.get("group"):
                    values.setdefault("option", first.get("id"))
                elif leader != f"ne_{kind}:{values.get('id')}":
                    values.setdefault("bought_with", leader)
        for row in rows:
            if row.values.get("mandatory") is True and row.values.get("status") != EXISTING:
                self._make_mandatory(row)
            if row.values.get("group"):
                row.values.setdefault("option", row.values.get("id"))

    def _share_cost(self, sheet: Sheet, members: Sequence[Row]) -> None:
        """A project's cost may stand on one of its rows, or be split among them."""
        costs = [row.values["cost"] for row in members if "cost" in row.values]
        if len(members) == 1 or not costs:
            return
        header = sheet.headings[sheet.positions("cost")[0]].text
        lengths = {row.values.get("length_m") for row in members}
        is_repeated = len(costs) == len(members) and len(set(costs)) == 1 < len(lengths)
        is_a_sum = isinstance(costs[0], float)
        if is_repeated and is_a_sum and costs[0] and not sheet.section.has_checked(header):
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
        if len(costs) == 1 and is_a_sum:
            for row in members:
                row.values.setdefault("cost", 0.0)

    def _make_mandatory(self, row: Row) -> None:
        """It becomes the only option of a group of which one must be built."""
        if row.values.get("group"):
            cause = "a mandatory option leaves its group no choice; remove the other options"
            self._draft.mistakes.add(row.place.error(cause))
            return
        row.values["group"] = name = f"{row.values.get('id')} (mandatory)"
        self._draft.add(Group(id=name), row.place)


def add_missing_groups(draft: Draft, first: int, are_optional: bool) -> None:
    """Settle the groups that have no row of their own, among the elements from `first` on.

    A row * in the table of groups speaks for them, and otherwise `are_optional` does. A group that
    is not optional needs no element, since that is what a network means without one.
    """
    for element in [e for e in draft.elements if isinstance(e, Group) and e.id == OTHER_GROUPS]:
        are_optional = element.optional
        draft.elements.remove(element)
    known = {e.id for e in draft.elements if isinstance(e, Group)}
    known |= {e.group for e in draft.elements[:first] if isinstance(e, Pipe)}
    pipes = (e for e in draft.elements[first:] if isinstance(e, Pipe) and e.group)
    missing = {pipe.group: draft.places[pipe.key] for pipe in pipes if pipe.group not in known}
    if are_optional and missing:
        draft.notes.append("Of a group of candidates, at most one option is built.")
        for name in sorted(missing):
            draft.add(Group(id=name, optional=True), missing[name])


def resolve_references(draft: Draft) -> None:
    """A candidate may name the arc that it replaces, or is bought with, by its id or its name,
    where that leaves no doubt. Among several, one of the candidate's own kind is meant. One that
    only says that it is a replacement replaces the arc between its ends."""
    arcs: dict[int, Any] = {n: x for n, x in enumerate(draft.elements) if isinstance(x, Arc)}
    unresolved = [
        (n, name, written)
        for n, arc in arcs.items()
        for name, written in (("replaces", arc.replaces), ("bought_with", arc.bought_with))
        if written and written not in draft.places
    ]
    if not unresolved:
        return
    called: dict[object, list[Arc]] = defaultdict(list)
    for arc in arcs.values():
        for label in {loose_name(arc.id), loose_name(arc.name), frozenset((arc.start, arc.end))}:
            called[arc.is_candidate, label].append(arc)
    for position, name, written in unresolved:
        arc = arcs[position]
        meant = called[name == "bought_with", loose_name(written)]
        says = truth_of(written) if name == "replaces" and not meant else None
        if says:
            meant = called[False, frozenset((arc.start, arc.end))]
        meant = [other for other in meant if other.kind == arc.kind] or meant
        if len(meant) == 1 or says is False:
            draft.elements[position] = arcs[position] = replace(
                arc, **{name: meant[0].key if meant else ""}
            )
        elif says:
            cause = (
                f"{arc.key} is a replacement, and {len(meant)} existing arcs join its ends; name "
                "the one that it replaces in a column Replaces"
            )
            draft.mistakes.add(draft.places[arc.key].error(cause))
            draft.refused.add((arc.key, name))
