"""Reads GasLib's combined decisions (.cdf): how valves and stations may be set together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.xml_tree import Tag
from gtnep_hpc.network.elements import Setting, Station

_ARC_KINDS = {"valve": "valve", "controlValve": "regulator", "compressorStation": "compressor"}
_IS_OPEN = {"0": False, "false": False, "1": True, "true": True}
_MODES = {"": "open", "active": "active", "bypass": "bypass"}
_DIRECTIONS = {"": "any"} | {
    word: direction
    for direction, words in (("forward", ("0", "false")), ("backward", ("1", "true")))
    for word in (direction, *words)
}


def read_decisions(root: Tag, draft: Draft) -> None:
    if root.name != "combinedDecisions":
        raise root.place.error(f"a .cdf file holds <combinedDecisions>, not <{root.name}>")
    missing: dict[str, None] = {}
    conditional, bypassed, applied = [], set(), 0
    for group in root.all("decisionGroup"):
        if group.find("validity"):
            conditional.append(group.attribute("id"))
            continue
        decisions = []
        for decision in group.all("decision"):
            settings = [(_setting(group, decision, tag), tag) for tag in decision.children]
            missing |= {t.attribute("id"): None for s, t in settings if s.arc not in draft.places}
            decisions.append([(s, tag) for s, tag in settings if s.arc in draft.places])
        if all(decisions):  # a decision that asks nothing always holds, and so does its group
            applied += 1
            for setting, tag in (pair for decision in decisions for pair in decision):
                draft.add(setting, tag.place)
                bypassed |= {setting.arc} if setting.state == "bypass" else set()
    draft.elements = [
        replace(e, forward_bypass=True) if isinstance(e, Station) and e.key in bypassed else e
        for e in draft.elements
    ]
    draft.notes.append(
        f"Valves and stations are set as the .cdf file allows, in {applied} groups; "
        "--ignore cdf frees them."
    )
    if missing:
        draft.notes.append(f"The .cdf file sets what the network lacks: {listed(missing)}.")
    if conditional:
        draft.notes.append(f"Groups with a range of validity are ignored: {listed(conditional)}.")


def _setting(group: Tag, decision: Tag, tag: Tag) -> Setting:
    def chosen(attribute: str, choices: dict[str, Any]) -> Any:
        text = tag.attributes.get(attribute, "").strip()
        if text not in choices:
            known = ", ".join(filter(None, choices))
            raise tag.place.error(f"{attribute} must be one of {known}, not {text!r}")
        return choices[text]

    if tag.name not in _ARC_KINDS:
        raise tag.place.error(f"a decision sets {', '.join(_ARC_KINDS)}, not <{tag.name}>")
    is_open = chosen("value", _IS_OPEN)
    names = [part.attribute("id") for part in (group, decision, tag)]
    return Setting(
        id="/".join(names),
        group=names[0],
        decision=names[1],
        arc=f"{_ARC_KINDS[tag.name]}:{names[2]}",
        state=chosen("mode", _MODES) if is_open else "closed",
        direction=chosen("flowDirection", _DIRECTIONS) if is_open else "any",
    )
