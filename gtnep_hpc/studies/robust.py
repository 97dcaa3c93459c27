"""The cheapest single plan that serves every case, by generating cases.

A round solves the few *admitted* cases together, which bounds the cost of serving all, and tries
that plan on the others. The worst failures are admitted, and so on until a plan passes. A failure
that only one candidate can mend forces that candidate, and needs no copy of the network.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import OPTIMAL_GAP, relative_gap
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.words.phrases import counted
from gtnep_hpc.studies.answers import CaseAnswer, Keys, RobustAnswer, Round
from gtnep_hpc.studies.purchases import clashes, empty_groups, forced_by, in_order
from gtnep_hpc.studies.screening import Screen, Screened
from gtnep_hpc.studies.trials import Outcome, Study

_ADMITTED_A_ROUND = 2  # each makes every later round harder
_MENDED_A_ROUND = 4
_FIRST_ROUND_SECONDS = 60.0
_LEAST_EFFORT_SECONDS = 2.0  # of checks in a round, so that its worst failure is among the worst
_MENDING_SECONDS = 5.0
_PATIENCE = 0.3  # the share of the time limit after which some plan is wanted, optimal or not
_SIFTING_SHARE = 0.2  # of the time used, to see which admitted cases were not needed after all
_LEAST_SIFTING_SECONDS = 5.0


def robust(study: Study) -> RobustAnswer:
    search = _Search(study)
    search.run()
    return study.published(search.answer())


class _Search:
    def __init__(self, study: Study) -> None:
        self._study, self._base, self._cases = study, study.base, study.question.cases
        self._screen = Screen(study)
        self._admitted: list[int] = []
        self._forced: dict[str, int] = {}  # by candidate, the case that forces it
        self._rounds: list[Round] = []
        self._lower, self._upper = 0.0, math.inf
        self._best: tuple[Keys, Screened, dict[int, Plan]] | None = None
        self._last: Outcome | None = None  # of the latest joint solve
        self._proposal: Keys = ()
        self._is_stuck = False

    def run(self) -> None:
        study, screen = self._study, self._screen
        seconds, mended = min(_FIRST_ROUND_SECONDS, study.time_limit / 10), set[Keys]()
        self._force_links()
        while not (self._is_closed() or screen.is_hopeless or study.is_over() or self._is_stuck):
            built, is_cut_short = self._propose(seconds)
            has_grown = False
            if built is not None and cost_of(self._base, built) < self._upper:
                found = self._screened(
                    built,
                    max(self._last.result.seconds if self._last else 0.0, _LEAST_EFFORT_SECONDS),
                )
                self._rounds[-1] = replace(self._rounds[-1], failures=len(found.failures))
                has_grown = self._admit(found)
            self._is_stuck = not (has_grown or is_cut_short or self._is_closed())
            is_overdue = not self._best and study.seconds > _PATIENCE * study.time_limit
            is_late = is_cut_short or self._is_stuck or is_overdue
            start = in_order(self._base, {*self._proposal, *self._forced})
            if is_late and not (start in mended or screen.is_hopeless or self._is_closed()):
                mended.add(start)
                self._mend(start)
            if is_cut_short:
                seconds *= 1.3 if has_grown else 3
            if self._last and not self._is_closed():
                study.published(self.answer(), is_final=False)
        if screen.is_hopeless:
            screen.find_all_impossible()
        elif self._is_closed():
            self._sift()

    def _is_closed(self) -> bool:
        return self._lower >= self._upper * (1 - OPTIMAL_GAP)

    def _forced_keys(self) -> Keys:
        return in_order(self._base, self._forced)

    def _force_links(self) -> None:
        """Each outage is looked at now under its highest demand, and otherwise when it fails."""
        by_demand = sorted(range(len(self._cases)), key=lambda n: self._cases[n].demand_kg_s)
        highest = sorted({self._cases[n].case.outage: n for n in by_demand}.values())
        forcing = [n for n in highest if forced_by(self._base, self._cases[n].case)]
        self._force(self._screen.admissible(forcing, is_patient=False))

    def _force(self, numbers: Sequence[int]) -> None:
        for n in numbers:
            for key in forced_by(self._base, self._cases[n].case):
                self._forced.setdefault(key, n)
        self._lower = max(self._lower, cost_of(self._base, self._forced))

    def _propose(self, seconds: float) -> tuple[Keys | None, bool]:
        """The cheapest plan found for the admitted cases, and whether time cut the search short."""
        forced, task, is_cut_short = self._forced_keys(), None, False
        paid = cost_of(self._base, forced)
        built: Keys | None = forced
        bound: float | None = paid
        if self._admitted:
            trial = self._study.trial([self._cases[n] for n in self._admitted], seconds, forced)
            known = max(self._lower - paid, 0.0)  # earlier rounds asked less than this one
            trial = replace(trial, starts=self._starts(self._admitted), known_bound=known)
            title = f"Round {len(self._rounds) + 1}: {counted(len(self._admitted), 'case')}"
            (outcome,) = self._study.run(title, [trial])
            plans, result, task = self._study.plans(outcome), outcome.result, outcome.task
            self._screen.points |= zip(self._admitted, plans, strict=False)
            self._last, built = outcome, plans[0].built if plans else None
            is_cut_short = outcome.ran_out and result.status not in ("optimal", "infeasible")
            bound = math.inf if result.status == "infeasible" else result.lower_bound
            bound = None if bound is None else bound + paid
        self._lower = max(self._lower, bound or 0.0)
        self._proposal = (
            in_order(self._base, {*forced, *self._proposal}) if built is None else built
        )
        cost = None if built is None else cost_of(self._base, built)
        bound = None if bound == math.inf else bound
        self._rounds.append(
            Round(task=task, cases=len(self._admitted), forced=forced, lower_bound=bound, cost=cost)
        )
        return built, is_cut_short

    def _starts(self, numbers: Sequence[int]) -> tuple[Plan, ...]:
        """The best plan's operating points, which fit together; or else each case's latest."""
        built, _, points = self._best or (self._proposal, None, self._screen.points)
        if not all(n in points for n in numbers):
            return ()
        return tuple(replace(points[n], built=built) for n in numbers)

    def _screened(self, built: Keys, effort_seconds: float) -> Screened:
        found, cost = self._screen.screen(built, effort_seconds), cost_of(self._base, built)
        if found.is_passed and empty_groups(self._base, built):
            found.is_passed, found.failures = False, list(found.verdicts)[:1]
        if found.is_passed and cost < self._upper:
            self._best, self._upper = (built, found, dict(self._screen.points)), cost
        return found

    def _admit(self, found: Screened) -> bool:
        """Whether the next round asks more than this one did."""
        before = len(self._forced), len(self._admitted)
        self._force(found.failures)
        if len(self._forced) == before[0]:
            fresh = [n for n in found.failures if n not in self._admitted]
            self._admitted += _unlike(fresh, found, _ADMITTED_A_ROUND)
        return (len(self._forced), len(self._admitted)) != before

    def _mend(self, built: Keys) -> None:
        """Towards a plan that serves all, however dear: add what the worst failures need."""
        study = self._study
        while not study.is_over() and cost_of(self._base, built) < self._upper:
            found = self._screened(built, 0.0)
            worst = _unlike(found.failures, found, _MENDED_A_ROUND)
            seconds = min(_MENDING_SECONDS, study.time_limit / 40)
            trials = [study.trial([self._cases[n]], seconds, built) for n in worst]
            wider = set(built)
            for n, outcome in zip(worst, study.decide("Mending a plan", trials), strict=True):
                for plan in study.plans(outcome):
                    self._screen.points[n] = plan
                    if not any(clashes(self._base, wider | set(plan.built))):
                        wider |= set(plan.built)
            if wider == set(built):
                return
            built = in_order(self._base, wider)

    def _sift(self) -> None:
        """Dismiss the admitted cases without which the bound stays as it is."""
        study, forced = self._study, self._forced_keys()
        until = study.seconds + max(_SIFTING_SHARE * study.seconds, _LEAST_SIFTING_SECONDS)
        needed = self._upper * (1 - OPTIMAL_GAP) - cost_of(self._base, forced)
        for n in list(self._admitted):
            rest = [m for m in self._admitted if m != n]
            if not rest or study.seconds >= until or study.is_over():
                break
            trial = study.trial([self._cases[m] for m in rest], until - study.seconds, forced)
            trial = replace(trial, starts=self._starts(rest))
            result = study.run("Sifting the critical cases", [trial])[0].result
            if result.status == "infeasible" or (result.lower_bound or 0.0) >= needed:
                self._admitted = rest

    def answer(self) -> RobustAnswer:
        screen = self._screen
        is_infeasible = screen.is_hopeless or (self._lower == math.inf and not self._best)
        built, verdicts = (self._best[0], self._best[1].verdicts) if self._best else (None, {})
        cases = tuple(
            screen.impossible.get(n) or verdicts.get(n) or self._unjudged(n)
            for n in range(len(self._cases))
        )
        lower = None if is_infeasible else min(self._lower, self._upper)
        upper = self._upper if self._best else None
        critical = sorted({*self._admitted, *self._forced.values()})
        status = "bound" if upper is None else "optimal" if self._is_closed() else "feasible"
        answer = RobustAnswer(
            stress=self._study.question.instance.stress,
            status="infeasible" if is_infeasible else status,
            lower_bound=lower,
            upper_bound=upper,
            gap=relative_gap(lower, upper),
            built=built,
            critical=tuple(
                cases[n] for n in (sorted(screen.impossible) if screen.is_hopeless else critical)
            ),
            impossible=tuple(cases[n] for n in sorted(screen.impossible)),
            cases=cases,
            rounds=tuple(self._rounds),
        )
        return replace(answer, message=self._message(answer))

    def _unjudged(self, n: int) -> CaseAnswer:
        named, latest = self._cases[n], self._screen.latest.get(n)
        task = latest.task if latest else None
        return CaseAnswer(scenario=named.scenario, outage=named.case.outage, task=task)

    def _message(self, answer: RobustAnswer) -> str:
        def named(cases: Sequence[CaseAnswer]) -> str:
            return listed(f"[{case.label}]" for case in cases)

        count, sentences = len(answer.impossible), []
        if answer.built is not None:
            sentences.append(f"The plan works in {counted(len(answer.cases) - count, 'case')}.")
        if count:
            sentences.append(
                f"No plan can serve {counted(count, 'case')}: {named(answer.impossible)}."
            )
            if not self._screen.is_hopeless:
                sentences.append("They are skipped." if count > 1 else "It is skipped.")
            elif count < len(answer.cases):
                sentences.append("--skip-impossible plans for the others.")
        if answer.status == "infeasible" and not self._screen.is_hopeless:
            sentences.append(f"No one plan can serve these together: {named(answer.critical)}.")
        elif (
            answer.status in ("bound", "feasible") and self._is_stuck and not self._study.is_over()
        ):
            cause = self._last.result.message if self._last else ""
            sentences.append(
                f"The search ended, since a case could not be decided. {cause}".strip()
            )
        elif answer.status == "bound":
            sentences.append("No plan is known yet that serves every case.")
        return " ".join(sentences)


def _unlike(failures: Sequence[int], found: Screened, most: int) -> list[int]:
    """The first few that fall short in different places: one cure often serves a whole place."""
    chosen, places = [], set[str]()
    for n in failures:
        case = found.verdicts[n]
        if places.isdisjoint(here := {*case.where, *case.limiting[:1]} or {""}):
            chosen.append(n)
            places |= here
    return chosen[:most]
