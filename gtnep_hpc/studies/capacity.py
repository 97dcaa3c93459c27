"""How much growth does this plan carry, and what limits it?

Levels of growth are counted in *ticks* of a twentieth of a percent. From a level that works, the
search takes ever longer steps up until one fails, and then bisects between the two. A level that
stays undecided is stepped around.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from gtnep_hpc.network.elements import Demand
from gtnep_hpc.network.loads import growing
from gtnep_hpc.network.phrases import counted, in_unit, units_of
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.answers import CapacityAnswer, CaseAnswer, Probe, Verdict
from gtnep_hpc.studies.question import case_of
from gtnep_hpc.studies.study import FIRST_SECONDS, Study

_TICKS = 20  # to a percent
_CLOSE_ENOUGH = 2  # ticks, where the one between is undecided
_LOWEST, _HIGHEST = -1998, 10**6 * _TICKS
_FACTORS = tuple(1.25 ** (2**n) for n in range(8))
_MOST_UNDECIDED = 12


def capacity(study: Study) -> CapacityAnswer:
    search = _LevelSearch(study)
    search.run()
    answer = search.answer()
    return study.finished(answer, [answer.carried_task])


def _times(tick: int, factor: float) -> int:
    """The level with `factor` times the load, to a whole percent where there is one."""
    percent = (100 + tick / _TICKS) * factor - 100
    return min(max(round(percent) * _TICKS, _LOWEST), _HIGHEST)


class _LevelSearch:
    def __init__(self, study: Study) -> None:
        self._study, self._question = study, study.question
        self._found: dict[int, CaseAnswer] = {}
        self._seconds = min(FIRST_SECONDS, study.time_limit / 8)
        self._undecided = 0

    def run(self) -> None:
        start = min(max(round(self._question.instance.stress * _TICKS), _LOWEST), _HIGHEST)
        # A network may need a least flow, so levels above a failure are tried too.
        for factor in (1.0, *(1 / f for f in _FACTORS[:6]), *_FACTORS[:4]):
            if self._probe(start if factor == 1 else _times(start, factor)) == "works":
                break
        if (first := self._carried()) is None:
            return
        for factor in _FACTORS:
            if self._failed() is None:
                self._probe(max(_times(first, factor), min(first + _TICKS, _HIGHEST)))
        while not self._study.is_over() and (tick := self._next()) is not None:
            self._probe(tick, again=True)

    def _next(self) -> int | None:
        """The middle of the widest untried stretch between what is carried and what fails. If all
        levels there have been tried, an undecided one gets another try. None ends the search."""
        low, high = self._carried(), self._failed()
        if low is None or high is None or self._undecided > _MOST_UNDECIDED:
            return None
        known = sorted(tick for tick in self._found if low <= tick <= high)
        start, end = max(itertools.pairwise(known), key=lambda pair: pair[1] - pair[0])
        if end - start > 1:
            return (start + end) // 2
        return known[len(known) // 2] if high - low > _CLOSE_ENOUGH else None

    def _probe(self, tick: int, again: bool = False) -> Verdict:
        study, question = self._study, self._question
        if (again or tick not in self._found) and not study.is_over():
            instance = question.instance.at_stress(tick / _TICKS)
            case = case_of(study.base, instance, question.cases[0].scenario)
            trial = study.trial([case], self._seconds, question.built, offered=())
            (found,) = study.run(f"Trying {instance.stress:+g} %", [trial])
            self._found[tick] = study.judged(case, found)
            if not found.is_decided:
                self._seconds, self._undecided = 1.5 * self._seconds, self._undecided + 1
        return self._found[tick].verdict if tick in self._found else "unknown"

    def _carried(self) -> int | None:
        return max((t for t, case in self._found.items() if case.verdict == "works"), default=None)

    def _failed(self) -> int | None:
        """The lowest failing level above what is carried. If nothing is, the first that failed."""
        failures = [tick for tick, case in self._found.items() if case.verdict == "fails"]
        if (carried := self._carried()) is None:
            return next(iter(failures), None)
        return min((tick for tick in failures if tick > carried), default=None)

    def answer(self) -> CapacityAnswer:
        question, found = self._question, self._found
        carried, failed = self._carried(), self._failed()
        # Just past the limit a shortfall can be too small to show its cause.
        beyond = [] if failed is None else [found[t] for t in sorted(found) if t >= failed]
        blamed = next((case for case in beyond if case.limiting), beyond[0] if beyond else None)
        answer = CapacityAnswer(
            carried_stress=None if carried is None else carried / _TICKS,
            failed_stress=None if failed is None else failed / _TICKS,
            limiting=blamed.limiting if blamed else (),
            carried_kg_s=None,
            cost=cost_of(self._study.base, question.built),
            built=question.built,
            carried_task=None if carried is None else found[carried].task,
            failed_task=None if failed is None else found[failed].task,
            probes=tuple(
                Probe(stress=tick / _TICKS, verdict=case.verdict, task=case.task or "")
                for tick, case in sorted(found.items())
            ),
            message=self._message(carried, failed),
        )
        return self._with_flow(answer)

    def _with_flow(self, answer: CapacityAnswer) -> CapacityAnswer:
        """Adds what the demands that grow must take at the carried level. If that is nothing, it is
        what the loads that grow must inject."""
        instance, unit = self._question.instance, units_of(self._study.base)["flow"]
        answer = replace(answer, flow_unit=unit.label)
        if answer.carried_stress is None:
            return answer
        network = instance.at_stress(answer.carried_stress).network
        keys = growing(network, instance.grow)
        loads = [load for load in network.loads if load.key in keys]
        flow = math.fsum(load.flow_min_kg_s for load in loads if isinstance(load, Demand))
        injected = math.fsum(max(load.injection_kg_s[0], 0.0) for load in loads)
        if flow <= 0 < injected:
            flow, answer = injected, replace(answer, carried_loads="supplies")
        return replace(answer, carried_kg_s=flow, carried_flow=in_unit(unit, flow))

    def _message(self, carried: int | None, failed: int | None) -> str:
        sentences = []
        if carried is None:
            sentences.append("No level was found at which the plan works.")
        elif failed is None:
            hint = " Are the loads that grow zero, or optional?" if carried == _HIGHEST else ""
            sentences.append(f"No higher level was proven to fail.{hint}")
        elif failed - carried > _CLOSE_ENOUGH:
            sentences.append("The levels between these two were not decided in time.")
        if failed is not None:
            sentences.append(f"At {failed / _TICKS:+g} %: {self._found[failed].reason}")
        holes = [
            t
            for t, c in self._found.items()
            if c.verdict == "fails" and carried is not None and t < carried
        ]
        if holes:
            sentences.append(f"It also fails lower down, at {max(holes) / _TICKS:+g} %.")
        sentences.append(
            f"Nothing is shown beyond the {counted(len(self._found), 'level')} tried: a network "
            "can fail at one load and work at a higher one."
        )
        return " ".join(sentences)
