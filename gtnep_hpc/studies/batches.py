"""Checking one plan in many cases by simulation alone, a batch of cases to a task.

A case in a batch costs one simulation and one check. It `works` if the checker accepts the
simulated operating point, and `fails` if the simulator proves that there is none. Any other case is
left to a task of its own.

A batch's result holds its verdicts and no operating points, which for a national network would fill
gigabytes. A simulation does not depend on the cases before it, so each can be had again.
"""

from __future__ import annotations

import json
import math
from dataclasses import replace
from typing import Any

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.studies.answers import CaseAnswer

SIMULATED = "simulated"  # the status of a batch that is done
_ARCS_A_BATCH = 1_000_000  # cases times arcs: some seconds of work
_SMALLEST, _LARGEST = 32, 500
_FEWEST_BATCHES = 16  # so that a few workers end together

Findings = dict[str, Any]  # the fields of a `CaseAnswer` that a simulation gives


def batch_size(base: Network, cases: int) -> int:
    """The number of cases in a batch. It depends on the question alone, so that a resumed study
    asks for the same tasks."""
    size = min(_ARCS_A_BATCH // max(len(base.arcs), 1), math.ceil(cases / _FEWEST_BATCHES))
    return min(max(size, _SMALLEST), _LARGEST)


def case_key(batch_key: str, number: int) -> str:
    """The key that stands for the task of a case that a batch decided."""
    return f"{batch_key}/{number}"


def findings_in(result: Result) -> list[Findings]:
    """The findings on the cases that the batch has reached, in their order."""
    findings: list[Findings] = json.loads(result.learned or "[]")
    return findings


def with_findings(blank: CaseAnswer, findings: Findings) -> CaseAnswer:
    answer = replace(blank, **findings)
    return replace(answer, limiting=tuple(answer.limiting))
