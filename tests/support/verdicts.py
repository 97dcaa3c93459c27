"""Holds a result against the true optimum, which is infinity where no plan works."""

import math
from dataclasses import replace

from gtnep_hpc.methods.paper import CAP_ON_FLOW
from tests.support.enumeration import optimum

_GAP = 1e-4  # what `optimal` promises
_NOISE = 1e-6


def falsehood(result, expected):
    """What the result claims that is not so, in words; empty if it is true."""
    bounds = [lower for _, lower, _ in result.history] + [result.lower_bound or 0.0]
    if result.status == "infeasible" and expected < math.inf:
        return f"infeasible, but a plan costs {expected}"
    if result.upper_bound is not None and result.upper_bound < expected * (1 - _NOISE):
        return f"a checked plan costs {result.upper_bound}, but the optimum is {expected}"
    if result.status == "optimal" and result.upper_bound * (1 - _GAP) > expected:
        return f"optimal at {result.upper_bound}, but a plan costs {expected}"
    if false := [bound for bound in bounds if bound > expected * (1 + _NOISE) + _NOISE]:
        return f"the bound {max(false)}, but a plan costs {expected}"
    return result.message if "withdrawn" in result.message else ""


def is_closed(result):
    return result.status in ("optimal", "infeasible")


def assert_is_true_under_the_cap(result, network, expected):
    """A result of the paper's methods may be false only if it lists the cap on flow, and the cap
    does make a difference."""
    if wrong := falsehood(result, expected):
        assert CAP_ON_FLOW in result.assumptions, wrong
        assert optimum(capped(network)) > expected, wrong


def capped(network):
    """With the paper's cap on flow as every arc's limit."""
    cap = network.throughput_kg_s
    arcs = [
        replace(
            a, flow_min_kg_s=max(a.flow_min_kg_s, -cap), flow_max_kg_s=min(a.flow_max_kg_s, cap)
        )
        for a in network.arcs
    ]
    return replace(network, arcs=tuple(arcs))


def assert_is_exact(result, expected):
    assert not falsehood(result, expected)
    assert is_closed(result), f"{result.status}, and the optimum is {expected}: {result.message}"
