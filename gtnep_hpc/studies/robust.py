"""The cheapest single plan that serves every case, by scenario generation.

Each round solves the *master problem*: the few cases that have been admitted so far, together. Its
cost is a lower bound on that of serving all cases. Its plan is screened on the other cases, the
worst failures are admitted, and so on until a plan passes. A failure that only one candidate can
mend forces that candidate, and needs no copy of the network in the master problem.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import OPTIMAL_GAP, relative_gap
from gtnep_hpc.network.graph import blocks
from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.rules import clashes, in_order
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.studies.answers import Alternative, CaseAnswer, Keys, RobustAnswer, Round
from gtnep_hpc.studies.decisions import forced_by
from gtnep_hpc.studies.question import NamedCase
from gtnep_hpc.studies.screening import Screen, Screened
from gtnep_hpc.studies.study import Study, shown_tasks
from gtnep_hpc.studies.trials import Trial, TrialResult, is_below

_ADMITTED_A_ROUND = 2  # each makes every later round harder
_MENDED_A_ROUND = 4
_FIRST_ROUND_SECONDS = 60.0
_LEAST_EFFORT_SECONDS = 0.5  # of checks in a round, so that its worst failure is among the worst
_MENDING_SECONDS = 5.0
_PATIENCE = 0.3  # the share of the time limit after which some plan is wanted, optimal or not
_SIFTING_SHARE = 0.2  # of the time used, to see which admitted cases were not needed after all
_LEAST_SIFTING_SECONDS = 5.0


def robust(study: Study) -> RobustAnswer:
    answer = best_plan(study, study.publish).answer()
    return study.finished(answer, shown_tasks(answer))


def best_plan(study: Study, publish: Callable[[RobustAnswer], None]) -> RobustSearch:
    """The finished search over the question's cases. `publish` gets the answer after each round."""
    search = RobustSearch(study, study.question.cases, study.question.skip_impossible)
    if earlier := study.earlier(RobustAnswer):
        search.resume(earlier)
    search.force_links()
    run_rounds(study, [search], lambda: publish(search.answer()))
    search.conclude()
    return search


def run_rounds(
    study: Study, searches: Sequence[RobustSearch], on_round: Callable[[], None]
) -> None:
    """Takes the searches through their rounds, with their master problems side by side.

    `on_round` is called after each round that solved a master problem and is not the last.
    """
    number = 0
    while (active := [s for s in searches if s.is_open]) and not study.is_over():
        number += 1
        masters = {search: trial for search in active if (trial := search.master_problem())}
        results = study.run(f"Round {number}", list(masters.values()))
        solved = dict(zip(masters, results, strict=True))
        for search in active:
            search.finish_round(solved.get(search))
        if solved and any(search.is_open for search in active):
            on_round()


@dataclass(frozen=True)
class _Incumbent:
    """The cheapest plan that is known to serve all cases."""

    built: Keys
    cost: float
    verdicts: dict[int, CaseAnswer]
    points: dict[int, Plan]


class RobustSearch:
    """The search for the cheapest plan that serves the cases and has none of the `without`.

    Cases go by their number in `cases`.
    """

    def __init__(
        self, study: Study, cases: Sequence[NamedCase], skip_impossible: bool, without: Keys = ()
    ) -> None:
        self._study, self._base, self._cases, self._without = study, study.base, cases, without
        self._screen = Screen(study, cases, skip_impossible, without)
        self._seconds = min(_FIRST_ROUND_SECONDS, study.time_limit / 10)
        self._admitted: list[int] = []
        self._forced: dict[str, int] = {}  # by candidate, the case that forces it
        self._rounds: list[Round] = []
        self._master_bound = 0.0  # what the master problem costs at least, with what is forced
        self._inherited_bound = 0.0
        self._best: _Incumbent | None = None
        self._last: TrialResult | None = None  # of the master problem
        self._proposal: Keys = ()
        self._tried: list[tuple[float, set[int]]] = []  # each plan's cost, and the cases it serves
        self._mended: set[Keys] = set()
        self._is_stuck = False
        self._was_closed = False  # by an earlier run, which has sifted its cases too

    def search_without(self, keys: Keys) -> RobustSearch:
        """A search for a plan that serves the cases that this one's does, without these candidates.

        It begins with this search's critical cases, bound and operating points.
        """
        served = [n for n in range(len(self._cases)) if n not in self._screen.impossible]
        number = {old: new for new, old in enumerate(served)}
        search = RobustSearch(self._study, [self._cases[n] for n in served], False, keys)
        needing = [n for key, n in self._forced.items() if key in keys]
        search._admitted = [number[n] for n in dict.fromkeys((*self._admitted, *needing))]
        search._forced = {key: number[n] for key, n in self._forced.items() if key not in keys}
        search._inherited_bound = min(self._lower, self._upper)
        search._screen.latest = {number[n]: c for n, c in self._verdicts().items()}
        search._screen.points = {
            number[n]: p for n, p in self._screen.points.items() if n in number
        }
        search._proposal = tuple(key for key in self._proposal if key not in keys)
        return search

    def resume(self, earlier: RobustAnswer | Alternative) -> None:
        """Takes over an earlier answer of the same search: its plan, bound, rounds and cases.

        Of one that found a proof to be wrong, nothing is trusted.
        """
        if earlier.status == "error":
            return
        screen, cases = self._screen, dict(enumerate(earlier.cases))
        screen.latest |= {n: case for n, case in cases.items() if case.task}
        screen.impossible |= {n: case for n, case in cases.items() if case.verdict == "fails"}
        if earlier.built is not None:
            working = {n: case for n, case in cases.items() if case.verdict == "works"}
            screen.servable |= set(working)
            self._offer(earlier.built, working)
        self._rounds = list(earlier.rounds)
        self._master_bound = max((one.lower_bound or 0.0 for one in self._rounds), default=0.0)
        bound = math.inf if earlier.status == "infeasible" else earlier.lower_bound or 0.0
        self._inherited_bound = max(self._inherited_bound, bound)
        if not screen.is_hopeless:
            self._readmit([n for n, case in cases.items() if case in earlier.critical])
        self._was_closed = self._is_closed

    def _readmit(self, critical: Sequence[int]) -> None:
        """The cases of the last master problem come first and in its order, so that its stored task
        goes on. Of the others, those that force a candidate need no place in it."""
        last = [one.task for one in self._rounds if one.task][-1:]
        solved: list[int] = []
        for record in self._study.earlier_records(last).values():
            self._seconds = max(self._seconds, record.settings.time_limit)
            for case in Variant.parse(record.variant).cases:
                solved += [n for n in critical if self._cases[n].case == case][:1]
        self._force([*(n for n in critical if n not in solved), *solved])
        others = [n for n in critical if n not in self._forced.values()]
        self._admitted = list(dict.fromkeys((*solved, *self._admitted, *others)))

    @property
    def _lower(self) -> float:
        return max(self._master_bound, self._inherited_bound)

    @property
    def _upper(self) -> float:
        return self._best.cost if self._best else math.inf

    @property
    def _is_closed(self) -> bool:
        return self._lower >= self._upper * (1 - OPTIMAL_GAP)

    @property
    def is_open(self) -> bool:
        """Whether another round could improve the answer."""
        return not (self._is_closed or self._screen.is_hopeless or self._is_stuck)

    def force_links(self) -> None:
        """Forces the candidates that outages need to keep the network connected.

        Only an arc on no cycle can cut anything off. Each is looked at now under the highest
        demand; under other scenarios it is looked at when it fails.
        """
        arcs = [arc for arc in self._base.arcs if not arc.is_candidate]
        on_cycles = blocks([(arc.start, arc.end) for arc in arcs])
        harmless = {arcs[n].key for block in on_cycles if len(block) > 1 for n in block}
        by_demand = sorted(range(len(self._cases)), key=lambda n: self._cases[n].demand_kg_s)
        highest = {self._cases[n].case.outage: n for n in by_demand}
        suspects = sorted(n for outage, n in highest.items() if outage not in harmless)
        forcing = [n for n in suspects if forced_by(self._base, self._cases[n].case)]
        self._force(self._screen.admissible(forcing, is_patient=False))

    def _force(self, numbers: Sequence[int]) -> None:
        for n in numbers:
            for key in forced_by(self._base, self._cases[n].case):
                if key not in self._without:
                    self._forced.setdefault(key, n)
        self._master_bound = max(self._master_bound, cost_of(self._base, self._forced))

    def master_problem(self) -> Trial | None:
        """This round's trial; None as long as no case is admitted."""
        if not self._admitted:
            return None
        known = max(self._master_bound - cost_of(self._base, self._forced), 0.0)
        # Earlier rounds asked less than this one, so their bound holds here too.
        return replace(self._joint_trial(self._admitted, self._seconds), known_bound=known)

    def _joint_trial(self, numbers: Sequence[int], seconds: float) -> Trial:
        """It starts from the incumbent's operating points, or else from each case's latest."""
        cases, forced = [self._cases[n] for n in numbers], in_order(self._base, self._forced)
        trial = self._study.trial(cases, seconds, forced, without=self._without)
        built = self._best.built if self._best else self._proposal
        points = self._points_of(self._best, numbers) if self._best else self._screen.points
        if not all(n in points for n in numbers):
            return trial
        return replace(trial, starts=tuple(replace(points[n], built=built) for n in numbers))

    def _points_of(self, best: _Incumbent, numbers: Sequence[int]) -> dict[int, Plan]:
        """The incumbent's operating points. If it is an earlier run's, they are read as needed."""
        tasks = {n: best.verdicts[n].task for n in numbers if n not in best.points}
        stored = self._study.earlier_points([task for task in tasks.values() if task])
        best.points.update({n: stored[task][1] for n, task in tasks.items() if task in stored})
        return best.points

    def finish_round(self, master: TrialResult | None) -> None:
        """Screens the master problem's plan, and admits the worst of the cases that it fails."""
        study, built, has_grown = self._study, self._note(master), False
        if built is not None and cost_of(self._base, built) < self._upper:
            effort = max(master.result.seconds if master else 0.0, _LEAST_EFFORT_SECONDS)
            found = self._screened(built, effort)
            self._rounds[-1] = replace(
                self._rounds[-1], failures=len(found.verdicts) - len(found.working)
            )
            if master and not found.is_passed:
                self._adopt_if_complete(master)
            has_grown = self._admit(found)
        is_cut_short = bool(
            master and master.ran_out and master.result.status not in ("optimal", "infeasible")
        )
        is_stuck = not (has_grown or is_cut_short or self._is_closed)
        is_overdue = not self._best and study.seconds > _PATIENCE * study.time_limit
        if self.is_open and (is_cut_short or is_stuck or is_overdue):
            self._mend(in_order(self._base, {*self._proposal, *self._forced}))
        if is_cut_short:
            self._seconds *= 1.3 if has_grown else 3
        self._is_stuck = is_stuck

    def _note(self, master: TrialResult | None) -> Keys | None:
        """Records the round and its bound, and returns the purchases that it proposes."""
        forced = in_order(self._base, self._forced)
        paid = cost_of(self._base, forced)
        built: Keys | None = forced
        bound: float | None = paid
        if master:
            self._last, result = master, master.result
            self._screen.points |= zip(self._admitted, master.plans, strict=False)
            built = master.plans[0].built if master.plans else None
            bound = math.inf if result.status == "infeasible" else result.lower_bound
            bound = None if bound is None else bound + paid
        if built is not None:
            self._tried.append((cost_of(self._base, built), set(self._admitted)))
        self._master_bound = max(self._master_bound, bound or 0.0)
        self._proposal = (
            in_order(self._base, {*forced, *self._proposal}) if built is None else built
        )
        self._rounds.append(
            Round(
                task=master.task if master else None,
                cases=len(self._admitted),
                forced=forced,
                lower_bound=None if bound == math.inf else bound,
                cost=None if built is None else cost_of(self._base, built),
            )
        )
        return built

    def _screened(self, built: Keys, effort_seconds: float) -> Screened:
        found = self._screen.screen(built, effort_seconds, self._admitted)
        self._tried.append((cost_of(self._base, built), found.working))
        if found.is_passed:
            self._offer(built, found.verdicts)
        return found

    def _adopt_if_complete(self, master: TrialResult) -> None:
        """A master problem that holds every case needs no screening, for which time may lack."""
        if len(self._admitted) + len(self._screen.impossible) == len(self._cases):
            verdicts = {n: self._study.judged(self._cases[n], master) for n in self._admitted}
            self._offer(master.plans[0].built, verdicts)

    def _offer(self, built: Keys, verdicts: dict[int, CaseAnswer]) -> None:
        cost = cost_of(self._base, built)
        if cost < self._upper and not self._screen.is_hopeless:
            self._best = _Incumbent(built, cost, verdicts, dict(self._screen.points))

    def _admit(self, found: Screened) -> bool:
        """Adds the worst failures to the master problem, and says whether it now asks more."""
        before = len(self._forced), len(self._admitted)
        self._force(found.failures)
        if len(self._forced) == before[0]:
            fresh = [n for n in found.failures if n not in self._admitted]
            self._admitted += fresh[:_ADMITTED_A_ROUND]
        return (len(self._forced), len(self._admitted)) != before

    def _mend(self, built: Keys) -> None:
        """Seeks a plan that serves all cases, however dear, by adding to these purchases what
        their worst failures need, again and again."""
        study = self._study
        if built in self._mended or any(clashes(self._base, built)):
            return
        self._mended.add(built)
        while not study.is_over() and cost_of(self._base, built) < self._upper:
            found = self._screened(built, 0.0)
            worst = found.failures[:_MENDED_A_ROUND]
            seconds = min(_MENDING_SECONDS, study.time_limit / 40)
            trials = [
                study.trial([self._cases[n]], seconds, built, without=self._without) for n in worst
            ]
            wider = set(built)
            for n, mended in zip(worst, study.decide("Mending a plan", trials), strict=True):
                for plan in mended.plans:
                    self._screen.points[n] = plan
                    if not any(clashes(self._base, wider | set(plan.built))):
                        wider |= set(plan.built)
            if wider == set(built):
                return
            built = in_order(self._base, wider)

    def conclude(self) -> None:
        """Names all impossible cases if there is one, and else narrows down the critical ones."""
        if self._screen.is_hopeless:
            self._screen.seek_any_plan(range(len(self._cases)))
        elif self._is_closed and not self._was_closed:
            self._sift()

    def _sift(self) -> None:
        """Dismisses the admitted cases without which the bound stays as it is.

        A case stays for good once a cheaper plan is known to serve all the others. Often those
        cases prove the bound by themselves. If not, the doubtful ones are left out in turn.
        """
        study = self._study
        until = study.seconds + max(_SIFTING_SHARE * study.seconds, _LEAST_SIFTING_SECONDS)
        needed = self._upper * (1 - OPTIMAL_GAP)

        def without(dismissed: Collection[int]) -> list[int]:
            return [n for n in self._admitted if n not in dismissed]

        def may_dismiss(dismissed: Collection[int]) -> bool:
            rest = without(dismissed)
            cheaper = (served for cost, served in self._tried if cost < needed)
            return bool(rest) and not any(served.issuperset(rest) for served in cheaper)

        doubtful = [n for n in self._admitted if may_dismiss([n])]
        for dismissed in (doubtful, *([n] for n in doubtful)) if doubtful[1:] else [doubtful]:
            if study.seconds >= until or study.is_over():
                return
            if set(dismissed) & set(self._admitted) and may_dismiss(dismissed):
                trial = self._joint_trial(without(dismissed), until - study.seconds)
                result = study.run("Sifting the critical cases", [trial])[0].result
                bound = (result.lower_bound or 0.0) + cost_of(self._base, self._forced)
                if result.status == "infeasible" or bound >= needed:
                    self._admitted = without(dismissed)

    def why_infeasible(self) -> str:
        """For a search that ended infeasible: a case that no plan can serve, with its cause, or
        else the cases that no one plan serves together."""
        screen = self._screen
        if not screen.impossible and self._last and len(self._admitted) == 1 and not self._forced:
            (n,) = self._admitted
            screen.impossible[n] = self._study.judged(self._cases[n], self._last)
        if not screen.impossible:
            screen.seek_any_plan(self._admitted)
        if not screen.impossible:
            return self.answer().message
        worst = min(screen.impossible.values(), key=lambda case: case.rank)
        return f"No plan can serve [{worst.label}]. {worst.reason}".strip()

    def _verdicts(self) -> dict[int, CaseAnswer]:
        return self._best.verdicts if self._best else {}

    def answer(self) -> RobustAnswer:
        screen, best, verdicts = self._screen, self._best, self._verdicts()
        cases = tuple(
            screen.impossible.get(n) or verdicts.get(n) or self._unjudged(n)
            for n in range(len(self._cases))
        )
        status = self._status()
        lower = None if status in ("infeasible", "error") else min(self._lower, self._upper)
        upper = best.cost if best else None
        critical = screen.impossible if screen.is_hopeless else self._critical()
        answer = RobustAnswer(
            stress=self._study.question.instance.stress,
            status=status,
            lower_bound=lower,
            upper_bound=upper,
            gap=relative_gap(lower, upper),
            built=best.built if best else None,
            critical=tuple(cases[n] for n in sorted(critical)),
            impossible=tuple(cases[n] for n in sorted(screen.impossible)),
            cases=cases,
            rounds=tuple(self._rounds),
        )
        return replace(answer, message=self._message(answer))

    def _critical(self) -> set[int]:
        return {*self._admitted, *self._forced.values()}

    def _status(self) -> str:
        if self._best is None:
            return "infeasible" if self._screen.is_hopeless or self._is_closed else "bound"
        if is_below(self._upper, self._lower) or self._screen.is_hopeless:
            return "error"
        return "optimal" if self._is_closed else "feasible"

    def _unjudged(self, n: int) -> CaseAnswer:
        """The answer for a case that has no verdict. Its latest task shows which case it is."""
        named, latest = self._cases[n], self._screen.latest.get(n)
        task = latest.task if latest else None
        return CaseAnswer(scenario=named.scenario, outage=named.case.outage, task=task)

    def _message(self, answer: RobustAnswer) -> str:
        def named(cases: Sequence[CaseAnswer]) -> str:
            return listed(f"[{case.label}]" for case in cases)

        if answer.status == "error":
            return (
                "A proof is wrong: the plan passed the checker in every case, and costs less than "
                "the bound that a solver proved. The bound is withdrawn."
            )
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
            cause = self._last.message if self._last else ""
            sentences.append(
                f"The search ended, since a case could not be decided. {cause}".strip()
            )
        elif answer.status == "bound":
            sentences.append("No plan is known yet that serves every case.")
        return " ".join(sentences)
