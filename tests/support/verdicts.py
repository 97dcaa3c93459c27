"""Holds a result against the true optimum, which is infinity where no plan works."""

import math

from gtnep_hpc.paper import CAP_ON_FLOW
from tests.support.enumeration import cheapest_of_seed
from tests.support.random_networks import random_network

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


def assert_is_true_under_the_cap(result, seed, expected, laws=False):
    """A result of the paper's methods may be false only if it lists the cap on flow, and the
    seed's optimal plan does exceed it."""
    if wrong := falsehood(result, expected):
        assert CAP_ON_FLOW in result.assumptions, wrong
        assert exceeds_the_cap(seed, laws), wrong


def exceeds_the_cap(seed, laws=False):
    """Whether the oracle's optimal plan has more flow on an arc than the paper allows."""
    plan, cap = cheapest_of_seed(seed, laws)[1], random_network(seed, laws=laws).throughput_kg_s
    return plan is not None and max(map(abs, plan.flow_kg_s.values())) > cap * (1 + _NOISE)


def assert_is_exact(result, expected):
    assert not falsehood(result, expected)
    assert is_closed(result), f"{result.status}, and the optimum is {expected}: {result.message}"
