"""Accounts for every row that the network of ours lacks: by a note, a warning or a refusal."""

from __future__ import annotations

from collections.abc import Iterable

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.pandapipes.net import Net, NetRow
from gtnep_hpc.formats.pandapipes.passive import CONTROLS
from gtnep_hpc.formats.pandapipes.service import VALVES, Service, is_on, junctions_of

LOADS = ("sink", "source", "mass_storage")
_READ = ("junction", "pipe", *VALVES, "compressor", *CONTROLS, "ext_grid", *LOADS)


def account_for_other_tables(net: Net, service: Service, draft: Draft) -> None:
    """Refuse a component that we have no law for, unless it is off or all its junctions are."""
    live = service.reached | service.switched_on
    for table in net.tables:
        if table in _READ or table.endswith("_geodata"):
            continue
        rows = list(filter(is_on, net.rows(table)))
        if any(map(junctions_of, rows)):
            if lawless := [row.id for row in rows if live.intersection(junctions_of(row))]:
                hint = "replace it by a compressor, or " if table == "pump" else ""
                cause = f"there is no law for a {table}; {hint}take it out of service"
                draft.mistakes.add(draft.place.error(f"{table} {listed(lawless)}: {cause}"))
        elif rows and table == "controller":
            draft.warnings.append(
                f"Controllers are not run, as in pandapipes.pipeflow: {_named(rows)}. To plan with "
                "what they set, call run_control before you save the network."
            )
        elif rows:
            draft.notes.append(f"The table {table} plays no part in the answer.")
    draft.mistakes.raise_any()


def remark_on_service(net: Net, service: Service, draft: Draft) -> None:
    """Say which rows are left out, and which take part although they are out of service."""
    off, closed, unreached, revived = [], [], [], []
    for table in net.tables:
        for row in net.rows(table):
            if table != "junction" and not junctions_of(row):
                continue
            if service.takes_part(row):
                if not row.is_set("in_service"):
                    revived.append(row)
            elif is_on(row):
                if service.is_live(row):
                    unreached.append(row)
            elif table in VALVES:
                closed.append(row)
            else:
                off.append(row)
    if off:
        draft.notes.append(f"Out of service, and so left out: {_named(off)}.")
    if any(net.rows(table) for table in VALVES):
        draft.notes.append("Valves stay as they are set.")
    if closed:
        draft.notes.append(f"Closed, and left out with any pipe that they shut: {_named(closed)}.")
    if unreached:
        draft.notes.append(f"No ext_grid reaches these, so they are left out: {_named(unreached)}.")
    if lost := [row for row in unreached if row.table in LOADS and flow_of(row)]:
        draft.warnings.append(
            f"Loads that no ext_grid reaches are left out, as in pandapipes: {_named(lost)}. To "
            "have them served, connect them, or give a file of --candidates that can."
        )
    if revived:
        draft.warnings.append(
            f"These are out of service, but carry gas, as in pandapipes: {_named(revived)}. To "
            "take a junction out, take its branches out; to take a valve out, close it."
        )


def flow_of(load: NetRow) -> float:
    """pandapipes takes a missing flow for 0, but fails on a missing scaling."""
    if "scaling" not in load.cells:
        raise load.place.error("scaling is missing; set it to 1 for the flow as it is given")
    return load.number("mdot_kg_per_s", 0.0) * load.number("scaling")


def _named(rows: Iterable[NetRow]) -> str:
    return listed(f"{row.table} {row.id}" for row in rows)
