"""Which networks a method can solve. Importing this loads no solver."""

from __future__ import annotations

from gtnep_hpc.network.elements import Network


def why_unfit(method: str, network: Network) -> str:
    """Why the method cannot solve this network, or nothing if it can."""
    if method != "certify" and network.replacements:
        return "the paper's models cannot replace an arc: use the method certify"
    return ""
