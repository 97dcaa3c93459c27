"""The options that a network holds for `pandapipes.pipeflow`, where they change its answer."""

from __future__ import annotations

import re

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.pandapipes.net import Net
from gtnep_hpc.formats.pandapipes.service import Service


def check_pipeflow_options(net: Net, service: Service, draft: Draft) -> None:
    """Refuse the options under which pandapipes solves other equations than we do."""
    if net.options.get("mode") == "bidirectional":
        raise draft.place.error(
            "user_pf_options has the mode bidirectional, in which temperatures follow the flows, "
            "and ours are fixed; set the mode to hydraulics"
        )
    differing = service.reached ^ service.switched_on
    if differing and not net.options.get("check_connectivity", True):
        raise draft.place.error(
            "user_pf_options turns check_connectivity off, and the junctions in service are not "
            f"those that an ext_grid reaches (junction {listed(sorted(differing))}); turn it on"
        )


def remark_on_friction(net: Net, draft: Draft, chosen: str) -> None:
    """Say in which simulation a plan holds. `chosen` is the user's own choice of a law."""
    model = _friction_model(net)
    if chosen or model == "colebrook":
        return
    check = 'To simulate a plan, call pandapipes.pipeflow with friction_model="colebrook".'
    if not model:
        draft.notes.append(
            "The network names no friction_model, so it gets Colebrook's law, and not pandapipes' "
            f"default, which is Nikuradse's. {check}"
        )
    elif model in ("swamee-jain", "swameejain"):
        draft.notes.append(
            f"The friction_model swamee-jain is read as Colebrook's law, which it fits. {check}"
        )
    else:
        draft.warnings.append(
            f"The network's friction_model is {model}, but the answer is for Colebrook's law, "
            f"which gives turbulent flow more friction. {check} Confirm the law with --friction "
            "colebrook, or take --friction rough: Nikuradse's law without its laminar term."
        )


def _friction_model(net: Net) -> str:
    """The model's name. It may be an object, which a file holds as it prints: `Colebrook(...)`."""
    model = net.options.get("friction_model") or ""
    if not isinstance(model, str):
        return type(model).__name__.lower()
    if printed := re.fullmatch(r"(\w+)\(.*\)", model):
        return printed[1].lower()
    return model
