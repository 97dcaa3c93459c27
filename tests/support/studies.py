"""Questions about networks made in a test, answered in this process; and the oracle's answer."""

import functools
import math
from dataclasses import replace

import pytest

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.variants import Case
from gtnep_hpc.options import QuestionOptions, Settings
from gtnep_hpc.run.dispatch import result_without_search, run_method
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.question import case_of, read_question
from gtnep_hpc.studies.tasks import TaskResult
from tests.support import enumeration


def _none_withheld(spec):
    return False


class InProcess:
    """A runner that solves a study's tasks one after the other.

    `withheld` tasks are never decided, as if they were too hard. The study is stopped once it has
    asked for `patience` of them.
    """

    def __init__(self, base, withheld=_none_withheld, patience=math.inf):
        self.base = base
        self.withheld = withheld
        self.patience = patience

    def run(self, title, specs, deadline):
        return [TaskResult(spec, spec.variant.text, self._solved(spec)) for spec in specs]

    def _solved(self, spec):
        if self.withheld(spec):
            self.patience -= 1
            return Result(seconds=spec.seconds)
        network = spec.variant.applied(self.base)
        progress = Progress(network, Result(lower_bound=spec.known_bound), spec.seconds)
        starts = [spec.variant.joined(self.base, network, spec.starts)] if spec.starts else []
        known = result_without_search(progress, self.base, spec.variant)
        return known or run_method(progress, Settings(solver="highs"), starts)

    def is_stopped(self):
        return self.patience <= 0

    def keep(self, answer, is_final):
        pass


def instance_of(network, grow="all"):
    return Instance("made", 0.0, 1.0, network, grow=grow)


def asked(kind, network, stresses=(), grow="all", seconds=600, withheld=_none_withheld, **keys):
    question = read_question(kind, instance_of(network, grow), stresses, QuestionOptions(**keys))
    return ask(question, InProcess(question.base, withheld), seconds)


def robust_over(cases, **keys):
    return asked_over("robust", cases, **keys)


def asked_over(kind, cases, withheld=_none_withheld, patience=math.inf, small=math.inf, **keys):
    """`cases` are pairs of a scenario's network and an outage. `small=0` forces batches."""
    question = read_question(kind, instance_of(cases[0][0]), (), QuestionOptions(**keys))
    named_cases = []
    for n, (network, outage) in enumerate(cases):
        named = case_of(question.base, instance_of(network), f"s{n}")
        if outage:
            loss = Case.losing(question.base, outage)
            named = replace(named, case=replace(loss, changes=named.case.changes))
        named_cases.append(named)
    runner = InProcess(question.base, withheld, patience)
    return ask(replace(question, cases=tuple(named_cases)), runner, 600, small=small)


def oracle_serves(network, outage, built):
    return _serves(network, outage, frozenset(built))


@functools.cache
def _serves(network, outage, built):
    """The outage is made here anew. It strikes the arc, or the replacement that is built in its
    place. A compressor stops compressing and may close, and anything else is gone."""
    arcs, settings = [], network.settings
    replaced = {arc.replaces: arc.key for arc in network.arcs if arc.key in built}
    struck = replaced.get(outage, outage) if outage else None
    for arc in (replace(arc, replaces="") for arc in network.arcs):
        if arc.key in replaced:  # as a candidate that is not built, it is closed to decisions
            arcs.append(unbuilt := replace(arc, id=f"old {arc.id}", cost=0.0))
            settings = [replace(s, arc=unbuilt.key) if s.arc == arc.key else s for s in settings]
        elif arc.key != struck or (arc.is_candidate and struck not in built):
            arcs.append(arc)
        elif isinstance(arc, e.Compressor):
            kept = ("id", "start", "end", "flow_min_kg_s", "flow_max_kg_s", "cost", "reverse")
            fields = {name: getattr(arc, name) for name in (*kept, "forward_bypass")}
            arcs.append(e.Compressor(**fields, ratio_max=1.0, can_close=True))
            opening = [s for s in settings if s.arc == struck and s.state != "closed"]
            settings = _settings_without(settings, opening)
        else:
            settings = _settings_without(settings, [s for s in settings if s.arc == struck])
    changed = replace(network, arcs=tuple(arcs), settings=tuple(settings))
    return enumeration.works(changed, {a.key for a in arcs} & built)


def _settings_without(settings, waived):
    """A decision that is left with nothing to ask always holds, and so its group does."""
    left = [s for s in settings if s not in waived]
    asking = {(s.group, s.decision) for s in left}
    met = {s.group for s in waived if (s.group, s.decision) not in asking}
    return [s for s in left if s.group not in met]


def oracle_optimum(cases, without=()):
    """The cheapest purchase that serves all the cases, by trying every one on each."""
    for cost, built in sorted(enumeration.purchases(cases[0][0]), key=lambda pair: pair[0]):
        if built.isdisjoint(without) and all(oracle_serves(*case, built) for case in cases):
            return cost
    return math.inf


def is_legal(network, built):
    return any(set(built) == legal for _, legal in enumeration.purchases(network))


def assert_is_cheapest(answer, cases, without=()):
    """For a robust answer or an alternative, and the cases that it must serve."""
    best = oracle_optimum(cases, without) if cases else math.inf
    if best == math.inf:
        assert (answer.status, answer.built) == ("infeasible", None)
        return
    assert (answer.status, answer.upper_bound) == ("optimal", pytest.approx(best, 1e-4))
    assert answer.lower_bound <= best * (1 + 1e-9)
    assert is_legal(cases[0][0], answer.built)
    assert set(answer.built).isdisjoint(without)
    assert all(oracle_serves(*case, answer.built) for case in cases)


def assert_is_the_oracles(answer, cases):
    """For an answer of `robust` or `alternatives` that may skip impossible cases."""
    servable = [case for case in cases if oracle_optimum([case]) < math.inf]
    for given, case in zip(answer.cases, cases, strict=True):
        # Once some cases are proven to have no plan together, the others are not looked at.
        if not (answer.status == "infeasible" and given.verdict == "unknown"):
            assert given.skipped == (case not in servable)
    assert_is_cheapest(answer, servable)
    if answer.built is not None and answer.critical:
        critical = [cases[int(case.scenario[1:])] for case in answer.critical]
        assert oracle_optimum(critical) == pytest.approx(answer.upper_bound, 1e-4)
    for alternative in getattr(answer, "alternatives", ()):
        assert_is_cheapest(alternative, servable, alternative.without)
