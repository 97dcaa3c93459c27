"""The greatest growth that a plan carries, and the limits that stop it there.

Levels of growth are counted in *ticks* of a twentieth of a percent. From a level that works, the
search takes ever longer steps up until one fails, and then bisects between the two. A level that
stays undecided is stepped around.

Levels are simulated for as long as that decides them, and then get tasks. Neither searches for a
reason or a margin, so the two levels that the answer shows are checked once more, in full.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from gtnep_hpc.methods.result import without_interruption
from gtnep_hpc.network.elements import Demand
from gtnep_hpc.network.loads import growing
from gtnep_hpc.network.phrases import counted, in_unit, units_of
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.answers import CapacityAnswer, CaseAnswer, Keys, Probe, Verdict
from gtnep_hpc.studies.question import NamedCase, case_of
from gtnep_hpc.studies.study import FIRST_SECONDS, Study

_TICKS = 20  # to a percent
_CLOSE_ENOUGH = 2  # ticks, where the one between is undecided
_LOWEST, _HIGHEST = -1998, 10**6 * _TICKS
_FACTORS = tuple(1.25 ** (2**n) for n in range(8))  # of the load: the ever longer steps
_STEPS_DOWN, _STEPS_UP = 6, 4  # from the start, in search of a first level that works
_LONGER = 1.5  # the factor on a probe's time after each that stayed undecided
_MOST_UNDECIDED = 12


def capacity(study: Study) -> CapacityAnswer:
    search = _LevelSearch(study)
    search.run()
    search.check_in_full()
    answer = search.answer()
    earlier = study.earlier(CapacityAnswer)
    if earlier and _is_worse(answer, earlier):
        return replace(earlier, message=without_interruption(earlier.message))
    return answer


def _is_worse(new: CapacityAnswer, old: CapacityAnswer) -> bool:
    """Whether the new answer carries less than the old one, or leaves open a level above that
    which the old one had proven to fail."""
    carried, failed = _bracket(new)
    old_carried, old_failed = _bracket(old)
    return carried < old_carried or carried < old_failed < failed


def _bracket(answer: CapacityAnswer) -> tuple[float, float]:
    carried = -math.inf if answer.carried_stress is None else answer.carried_stress
    failed = math.inf if answer.failed_stress is None else answer.failed_stress
    return carried, failed


class _LevelSearch:
    """The search for a level that works and, just above it, one that fails."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._question = study.question
        self._found: dict[int, CaseAnswer] = {}  # by tick, in the order of their first probes
        self._in_full: set[int] = set()  # the ticks that need no second check
        self._seconds = min(FIRST_SECONDS, study.time_limit / 8)
        self._undecided = 0
        self._simulates = True

    def run(self) -> None:
        first = self._find_working_level()
        if first is None:
            return
        for factor in _FACTORS:
            if self._failed() is None:
                self._probe_once(max(_times(first, factor), _within_range(first + _TICKS)))
        while not self._study.is_over():
            tick = self._next_between()
            if tick is None:
                break
            self._probe(tick)

    def _find_working_level(self) -> int | None:
        start = _within_range(round(self._question.instance.stress * _TICKS))
        below = [_times(start, 1 / factor) for factor in _FACTORS[:_STEPS_DOWN]]
        # A network may need a least flow, so levels above a failure are tried too.
        above = [_times(start, factor) for factor in _FACTORS[:_STEPS_UP]]
        for tick in (start, *below, *above):
            self._probe_once(tick)
            if self._carried() is not None:
                return tick
        return None

    def _next_between(self) -> int | None:
        """The middle of the widest untried stretch between what is carried and what fails. If all
        levels there have been tried, an undecided one gets another try. None ends the search."""
        low, high = self._carried(), self._failed()
        if low is None or high is None or self._undecided > _MOST_UNDECIDED:
            return None
        tried = sorted(tick for tick in self._found if low <= tick <= high)
        start, end = max(itertools.pairwise(tried), key=lambda pair: pair[1] - pair[0])
        if end - start > 1:
            return (start + end) // 2
        if high - low > _CLOSE_ENOUGH:
            return tried[len(tried) // 2]
        return None

    def _probe_once(self, tick: int) -> None:
        if tick not in self._found and not self._study.is_over():
            self._probe(tick)

    def _probe(self, tick: int) -> None:
        study, built = self._study, self._question.built
        case = self._case(tick)
        title = f"Trying {case.stress:+g} %"
        if self._simulates:
            simulated, _ = study.simulate(title, built, {tick: case})
            if simulated:
                self._found |= simulated
                if study.uses_batches:  # `check` would do no more
                    self._in_full.add(tick)
                return
            self._simulates = False  # the next levels are nearer to the limit, and harder still
        spec = study.spec([case], self._seconds, built=built, offered=(), brief=True)
        (found,) = study.run(title, [spec])
        self._found[tick] = study.case_answer(case, found)
        if not found.is_decided:
            self._seconds *= _LONGER
            self._undecided += 1

    def _case(self, tick: int) -> NamedCase:
        question = self._question
        instance = question.instance.at_stress(tick / _TICKS)
        return case_of(self._study.base, instance, question.cases[0].scenario)

    def check_in_full(self) -> None:
        """Checks the level that is carried and the one that fails as `check` would, and higher ones
        until some limit is named."""
        failed = self._failed()
        self._check_in_full([tick for tick in (self._carried(), failed) if tick is not None])
        for tick in sorted(self._ticks_with("fails")):
            if failed is not None and tick >= failed:
                self._check_in_full([tick])
                if self._found[tick].limiting:
                    return

    def _check_in_full(self, ticks: list[int]) -> None:
        """A level keeps its first answer if the second is not found in time."""
        study, built = self._study, self._question.built
        if study.is_over():
            return
        cases = {tick: self._case(tick) for tick in ticks if tick not in self._in_full}
        self._in_full.update(cases)
        specs = []
        for tick, case in cases.items():
            spec = study.spec([case], self._seconds, built=built, offered=())
            specs.append(replace(spec, starts=study.starts_from(self._found[tick].task)))
        results = study.run("Finding what limits it", specs)
        for (tick, case), found in zip(cases.items(), results, strict=True):
            answer = study.case_answer(case, found)
            if answer.verdict == self._found[tick].verdict:
                self._found[tick] = answer

    def _ticks_with(self, verdict: Verdict) -> list[int]:
        return [tick for tick, case in self._found.items() if case.verdict == verdict]

    def _carried(self) -> int | None:
        return max(self._ticks_with("works"), default=None)

    def _failed(self) -> int | None:
        """The lowest failing level above what is carried. If nothing is, the first that failed."""
        failures = self._ticks_with("fails")
        carried = self._carried()
        if carried is None:
            return next(iter(failures), None)
        return min((tick for tick in failures if tick > carried), default=None)

    def answer(self) -> CapacityAnswer:
        carried, failed = self._carried(), self._failed()
        carried_stress, carried_task = self._stress_and_task(carried)
        failed_stress, failed_task = self._stress_and_task(failed)
        answer = CapacityAnswer(
            carried_stress=carried_stress,
            failed_stress=failed_stress,
            limiting=self._limiting(failed),
            carried_kg_s=None,
            cost=cost_of(self._study.base, self._question.built),
            built=self._question.built,
            carried_task=carried_task,
            failed_task=failed_task,
            probes=tuple(
                Probe(stress=tick / _TICKS, verdict=case.verdict, task=case.task or "")
                for tick, case in sorted(self._found.items())
            ),
            message=self._message(carried, failed),
        )
        return self._with_flow(answer)

    def _stress_and_task(self, tick: int | None) -> tuple[float | None, str | None]:
        if tick is None:
            return None, None
        return tick / _TICKS, self._found[tick].task

    def _limiting(self, failed: int | None) -> Keys:
        """The limits of the lowest level from `failed` upwards that names any. Just past the
        capacity, a shortfall can be too small to show its cause."""
        if failed is None:
            return ()
        for tick, case in sorted(self._found.items()):
            if tick >= failed and case.limiting:
                return case.limiting
        return ()

    def _with_flow(self, answer: CapacityAnswer) -> CapacityAnswer:
        """Adds what the demands that grow must take at the carried level. If that is nothing, it is
        what the loads that grow must inject."""
        instance = self._question.instance
        unit = units_of(self._study.base)["flow"]
        answer = replace(answer, flow_unit=unit.label)
        if answer.carried_stress is None:
            return answer
        network = instance.at_stress(answer.carried_stress).network
        keys = growing(network, instance.grow)
        loads = [load for load in network.loads if load.key in keys]
        flow = math.fsum(load.flow_min_kg_s for load in loads if isinstance(load, Demand))
        injected = math.fsum(max(load.injection_kg_s[0], 0.0) for load in loads)
        if flow <= 0 < injected:
            flow = injected
            answer = replace(answer, carried_loads="supplies")
        return replace(answer, carried_kg_s=flow, carried_flow=in_unit(unit, flow))

    def _message(self, carried: int | None, failed: int | None) -> str:
        sentences = []
        if carried is None:
            sentences.append("No level was found at which the plan works.")
        elif failed is None:
            sentences.append("No higher level was proven to fail.")
            if carried == _HIGHEST:
                sentences.append("Are the loads that grow zero, or optional?")
        elif failed - carried > _CLOSE_ENOUGH:
            sentences.append("The levels between these two were not decided in time.")
        if failed is not None:
            sentences.append(f"At {failed / _TICKS:+g} %: {self._found[failed].reason}")
        if carried is not None:
            lower_down = [tick for tick in self._ticks_with("fails") if tick < carried]
            if lower_down:
                sentences.append(f"It also fails lower down, at {max(lower_down) / _TICKS:+g} %.")
        sentences.append(
            f"Nothing is shown beyond the {counted(len(self._found), 'level')} tried: a network "
            "can fail at one load and work at a higher one."
        )
        return " ".join(sentences)


def _times(tick: int, factor: float) -> int:
    """The level with `factor` times the load, to a whole percent where there is one."""
    percent = (100 + tick / _TICKS) * factor - 100
    return _within_range(round(percent) * _TICKS)


def _within_range(tick: int) -> int:
    return min(max(tick, _LOWEST), _HIGHEST)
