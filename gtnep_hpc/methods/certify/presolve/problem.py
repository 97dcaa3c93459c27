"""The reduced network together with the structure that all steps share."""

from __future__ import annotations

from dataclasses import dataclass

from gtnep_hpc.methods.certify.presolve.chains import Chains, chains_of
from gtnep_hpc.methods.certify.presolve.domain import Propagator
from gtnep_hpc.methods.certify.presolve.reduction import Reduced, reduce
from gtnep_hpc.methods.certify.presolve.regions import blocks_of
from gtnep_hpc.methods.certify.presolve.regulator_pairs import without_needless_closing
from gtnep_hpc.network.elements import Network


@dataclass(frozen=True)
class Problem:
    reduced: Reduced
    chains: Chains
    blocks: list[list[int]]
    propagator: Propagator
    cuts: bool

    @classmethod
    def of(cls, network: Network, cuts: bool = True) -> Problem:
        reduced = without_needless_closing(reduce(network))
        chains = chains_of(reduced)
        return cls(reduced, chains, blocks_of(chains), Propagator(reduced, chains), cuts)
