"""What the solver's process does with a study's trial before it starts a search."""

from __future__ import annotations

import math

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.changes.variant import Variant
from gtnep_hpc.network.elements import Network
from gtnep_hpc.operate.objectives import WidestMargin
from gtnep_hpc.studies.judge import unmet_rule_reason
from gtnep_hpc.studies.shedding import Islands, shed_in_words
from gtnep_hpc.studies.simulating import run_batch


def settled(progress: Progress, base: Network, variant: Variant) -> Result | None:
    """The trial's result if it needs no search, and else None.

    `progress` is that of the variant's network. A single case is to show its widest margin.
    """
    if variant.apart:
        return run_batch(progress, base, variant)
    if rules := variant.unmet_rules(base):
        progress.prove(math.inf)
        progress.note(message=unmet_rule_reason(rules[0]))
        return progress.result()
    network = progress.network
    if variant.free and (where := Islands(network).cut_off(network.loads, ())):
        junctions = {load.key: load.junction for load in network.loads}
        places = listed(dict.fromkeys(junctions[key] for key in where), 3)
        progress.prove(math.inf)
        progress.note(
            message="Even with everything built, a part of the network cannot balance its loads: "
            f"at least {shed_in_words(network, where)}, at {places}.",
            shortfall={
                "kg_s": math.fsum(where.values()),
                "loads_kg_s": where,
                "pressures_pa": {},
                "limiting": [],
            },
        )
        return progress.result()
    progress.aim = None if network.candidates else WidestMargin
    return None
