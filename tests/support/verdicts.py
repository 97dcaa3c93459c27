"""Holds a result against the true optimum, which is infinity where no plan works."""

import math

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


def assert_is_true(result, expected):
    assert not falsehood(result, expected)


def assert_is_exact(result, expected):
    assert_is_true(result, expected)
    assert is_closed(result), f"{result.status}, and the optimum is {expected}: {result.message}"
