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
from gtnep_hpc.methods.bounds import CLOSED_STATUSES, Bounds
from gtnep_hpc.network.graph import blocks
from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.rules import PurchaseRules, in_order
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.studies.answers import Alternative, CaseAnswer, Keys, RobustAnswer, Round
from gtnep_hpc.studies.purchases import forced_by
from gtnep_hpc.studies.question import NamedCase
from gtnep_hpc.studies.screening import Screener, ScreeningResult
from gtnep_hpc.studies.study import Study
from gtnep_hpc.studies.tasks import TaskResult, TaskSpec

_ADMITTED_A_ROUND = 2  # each makes every later round harder
_FIRST_ROUND_SECONDS = 60.0
# After a master problem has run out of time, the next gets more by one of these factors.
_LONGER_IF_GROWN, _LONGER_IF_UNCHANGED = 1.3, 3
_LEAST_EFFORT_SECONDS = 0.5  # of checks in a round, so that its worst failure is among the worst
_REPAIRED_A_STEP = 4  # failures
_REPAIR_SECONDS = 5.0
_PATIENCE = 0.3  # the share of the time limit after which some plan is wanted, optimal or not
_SIFTING_SHARE = 0.2  # of the time used, to see which admitted cases were not needed after all
_LEAST_SIFTING_SECONDS = 5.0
_WRONG_PROOF = (
    "A proof is wrong: the plan passed the checker in every case, and costs less than "
    "the bound that a solver proved. The bound is withdrawn."
)


def robust(study: Study) -> RobustAnswer:
    return search_best_plan(study, study.publish).answer()


def search_best_plan(study: Study, publish: Callable[[RobustAnswer], None]) -> RobustSearch:
    """The finished search over the question's cases. `publish` gets the answer after each round."""
    question = study.question
    search = RobustSearch(study, question.cases, skip_impossible=question.skip_impossible)
    earlier = study.earlier(RobustAnswer)
    if earlier:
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
    active = [search for search in searches if search.is_open]
    while active and not study.is_over():
        number += 1
        solving = [search for search in active if search.has_master_problem]
        results = study.run(f"Round {number}", [search.master_problem() for search in solving])
        masters = dict(zip(solving, results, strict=True))
        for search in active:
            search.finish_round(masters.get(search))
        active = [search for search in searches if search.is_open]
        if masters and active:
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
        self, study: Study, cases: Sequence[NamedCase], *, skip_impossible: bool, without: Keys = ()
    ) -> None:
        self._study = study
        self._base = study.base
        self._rules = PurchaseRules(study.base)
        self._cases = cases
        self._without = without
        self._screener = Screener(study, cases, skip_impossible=skip_impossible, without=without)
        self._master_seconds = min(_FIRST_ROUND_SECONDS, study.time_limit / 10)
        self._admitted: list[int] = []
        self._forced: dict[str, int] = {}  # by candidate, the case that forces it
        self._rounds: list[Round] = []
        self._master_bound = 0.0  # what the master problem costs at least, with what is forced
        self._inherited_bound = 0.0  # from an earlier run, or a search with more candidates
        self._best: _Incumbent | None = None
        self._last_master: TaskResult | None = None
        self._proposal: Keys = ()  # the purchases of the latest round
        self._tried: list[tuple[float, set[int]]] = []  # each plan's cost, and the cases it serves
        self._repaired: set[Keys] = set()
        self._is_stuck = False
        self._was_closed = False  # by an earlier run, which has sifted its cases too

    @property
    def _bounds(self) -> Bounds:
        cost = self._best.cost if self._best else math.inf
        return Bounds(max(self._master_bound, self._inherited_bound), cost)

    @property
    def _forced_cost(self) -> float:
        return cost_of(self._base, self._forced)

    @property
    def is_open(self) -> bool:
        """Whether another round could improve the answer."""
        return not (self._bounds.is_closed or self._screener.proves_infeasible or self._is_stuck)

    # Before the first round

    def search_without(self, keys: Keys) -> RobustSearch:
        """A search for a plan that serves the cases that this one's does, without these candidates.

        It begins with this search's critical cases, bound and operating points.
        """
        screener = self._screener
        served = [n for n in range(len(self._cases)) if n not in screener.impossible]
        number = {old: new for new, old in enumerate(served)}
        cases = [self._cases[n] for n in served]
        search = RobustSearch(self._study, cases, skip_impossible=False, without=keys)
        needing_keys = [n for key, n in self._forced.items() if key in keys]
        search._admitted = [number[n] for n in dict.fromkeys((*self._admitted, *needing_keys))]
        search._forced = {key: number[n] for key, n in self._forced.items() if key not in keys}
        search._inherited_bound = min(self._bounds.lower, self._bounds.upper)
        search._proposal = tuple(key for key in self._proposal if key not in keys)
        if self._best:
            search._screener.latest = {number[n]: case for n, case in self._best.verdicts.items()}
        search._screener.points = {number[n]: p for n, p in screener.points.items() if n in number}
        return search

    def resume(self, earlier: RobustAnswer | Alternative) -> None:
        """Takes over an earlier answer of the same search: its plan, bound, rounds and cases.

        Of one that found a proof to be wrong, nothing is trusted.
        """
        if earlier.status == "error":
            return
        screener = self._screener
        cases = dict(enumerate(earlier.cases))
        screener.latest |= {n: case for n, case in cases.items() if case.task}
        screener.impossible |= {n: case for n, case in cases.items() if case.verdict == "fails"}
        if earlier.built is not None:
            working = {n: case for n, case in cases.items() if case.verdict == "works"}
            screener.servable |= set(working)
            self._offer(earlier.built, working)
        self._rounds = list(earlier.rounds)
        self._master_bound = max((one.lower_bound or 0.0 for one in self._rounds), default=0.0)
        self._inherited_bound = max(self._inherited_bound, Bounds.of(earlier).lower)
        if not screener.proves_infeasible:
            self._readmit([n for n, case in cases.items() if case in earlier.critical])
        self._was_closed = self._bounds.is_closed

    def _readmit(self, critical: Sequence[int]) -> None:
        """Admits an earlier answer's critical cases again.

        The cases of the last master problem come first and in its order, so that its stored task
        goes on. Of the others, those that force a candidate need no place in it.
        """
        master_tasks = [one.task for one in self._rounds if one.task]
        in_master: list[int] = []
        for record in self._study.earlier_records(master_tasks[-1:]).values():
            self._master_seconds = max(self._master_seconds, record.settings.time_limit)
            for case in Variant.parse(record.variant).cases:
                matches = [n for n in critical if self._cases[n].case == case]
                if matches:
                    in_master.append(matches[0])
        outside_master = [n for n in critical if n not in in_master]
        self._force([*outside_master, *in_master])
        not_forcing = [n for n in critical if n not in self._forced.values()]
        self._admitted = list(dict.fromkeys((*in_master, *self._admitted, *not_forcing)))

    def force_links(self) -> None:
        """Forces the candidates that outages need to keep the network connected.

        Only an arc on no cycle can cut anything off. Each is looked at now under the highest
        demand; under other scenarios it is looked at when it fails.
        """
        arcs = [arc for arc in self._base.arcs if not arc.is_candidate]
        arc_blocks = blocks([(arc.start, arc.end) for arc in arcs])
        on_cycles = {arcs[n].key for block in arc_blocks if len(block) > 1 for n in block}
        by_demand = sorted(range(len(self._cases)), key=lambda n: self._cases[n].demand_kg_s)
        highest_by_outage = {self._cases[n].case.outage: n for n in by_demand}
        may_cut_off = sorted(n for key, n in highest_by_outage.items() if key not in on_cycles)
        forcing = [n for n in may_cut_off if forced_by(self._base, self._cases[n].case)]
        self._force(self._screener.admissible(forcing))

    def _force(self, numbers: Sequence[int]) -> None:
        """Settles the purchases that these cases force."""
        for n in numbers:
            for key in forced_by(self._base, self._cases[n].case):
                if key not in self._without:
                    self._forced.setdefault(key, n)
        self._master_bound = max(self._master_bound, self._forced_cost)

    # A round

    @property
    def has_master_problem(self) -> bool:
        """Whether a case is admitted. Until then, a round's plan is just what is forced."""
        return bool(self._admitted)

    def master_problem(self) -> TaskSpec:
        spec = self._joint_spec(self._admitted, self._master_seconds)
        # Previous rounds asked less than this one, so their bound holds here too.
        return replace(spec, known_bound=max(self._master_bound - self._forced_cost, 0.0))

    def _joint_spec(self, numbers: Sequence[int], seconds: float) -> TaskSpec:
        """The task of solving these cases together, with the forced purchases built.

        It starts from the incumbent's operating points, or else from each case's latest.
        """
        cases = [self._cases[n] for n in numbers]
        forced = in_order(self._base, self._forced)
        spec = self._study.spec(cases, seconds, built=forced, without=self._without)
        if self._best:
            built = self._best.built
            points = self._points_of(self._best, numbers)
        else:
            built = self._proposal
            points = self._screener.points
        if not all(n in points for n in numbers):
            return spec
        return replace(spec, starts=tuple(replace(points[n], built=built) for n in numbers))

    def _points_of(self, best: _Incumbent, numbers: Sequence[int]) -> dict[int, Plan]:
        """The incumbent's operating points. If it is an earlier run's, they are read as needed."""
        tasks = {n: best.verdicts[n].task for n in numbers if n not in best.points}
        stored = self._study.earlier_points([task for task in tasks.values() if task])
        for n, task in tasks.items():
            if task in stored:
                _, best.points[n] = stored[task]
        return best.points

    def finish_round(self, master: TaskResult | None) -> None:
        """Screens the round's plan, and admits the worst of the cases that it fails.

        If the rounds make slow progress or none, the latest plan is repaired as well.
        """
        study = self._study
        built = self._record_round(master)
        has_grown = False
        if built is not None and self._is_cheaper(built):
            has_grown = self._admit(self._screen_round(built, master))
        is_cut_short = (
            master is not None and master.ran_out and master.result.status not in CLOSED_STATUSES
        )
        is_stuck = not (has_grown or is_cut_short or self._bounds.is_closed)
        is_overdue = self._best is None and study.seconds > _PATIENCE * study.time_limit
        if self.is_open and (is_cut_short or is_stuck or is_overdue):
            self._repair(in_order(self._base, {*self._proposal, *self._forced}))
        if is_cut_short and has_grown:
            self._master_seconds *= _LONGER_IF_GROWN
        elif is_cut_short:
            self._master_seconds *= _LONGER_IF_UNCHANGED
        self._is_stuck = is_stuck

    def _record_round(self, master: TaskResult | None) -> Keys | None:
        """Records the round and its bound. Returns the purchases that it proposes, if any."""
        forced = in_order(self._base, self._forced)
        built: Keys | None = forced
        proven = Bounds(lower=self._forced_cost)
        task = None
        if master:
            self._last_master = master
            self._screener.points |= zip(self._admitted, master.plans, strict=False)
            built = master.plans[0].built if master.plans else None
            proven = master.proven.plus(self._forced_cost)
            task = master.task
        self._master_bound = max(self._master_bound, proven.lower)
        if built is None:
            cost = None
            self._proposal = in_order(self._base, {*forced, *self._proposal})
        else:
            cost = cost_of(self._base, built)
            self._proposal = built
            self._tried.append((cost, set(self._admitted)))
        self._rounds.append(
            Round(
                task=task,
                cases=len(self._admitted),
                forced=forced,
                lower_bound=proven.lower_bound,
                cost=cost,
            )
        )
        return built

    def _screen_round(self, built: Keys, master: TaskResult | None) -> ScreeningResult:
        """Screens a round's plan, with as much effort as its master problem took."""
        effort_seconds = _LEAST_EFFORT_SECONDS
        if master:
            effort_seconds = max(master.result.seconds, effort_seconds)
        found = self._screen(built, effort_seconds)
        self._rounds[-1] = replace(self._rounds[-1], failures=len(found.not_working))
        # A master problem that holds every case needs no screening, for which time may lack.
        holds_every_case = len(self._admitted) + len(self._screener.impossible) == len(self._cases)
        if master and holds_every_case and not found.is_passed:
            verdicts = {n: self._study.case_answer(self._cases[n], master) for n in self._admitted}
            self._offer(built, verdicts)
        return found

    def _screen(self, built: Keys, effort_seconds: float) -> ScreeningResult:
        found = self._screener.screen(built, effort_seconds, self._admitted)
        self._tried.append((cost_of(self._base, built), found.working))
        if found.is_passed:
            self._offer(built, found.verdicts)
        return found

    def _is_cheaper(self, built: Keys) -> bool:
        """Whether these purchases cost less than the incumbent."""
        return cost_of(self._base, built) < self._bounds.upper

    def _offer(self, built: Keys, verdicts: dict[int, CaseAnswer]) -> None:
        """Makes a plan that serves all cases the incumbent, if it is cheaper."""
        if self._is_cheaper(built) and not self._screener.proves_infeasible:
            cost = cost_of(self._base, built)
            self._best = _Incumbent(built, cost, verdicts, dict(self._screener.points))

    def _admit(self, found: ScreeningResult) -> bool:
        """Adds the worst failures to the master problem, and says whether it now asks more.

        If they force a purchase, that is all that this round adds.
        """
        forced_before = len(self._forced)
        self._force(found.failures)
        if len(self._forced) > forced_before:
            return True
        fresh = [n for n in found.failures if n not in self._admitted]
        self._admitted += fresh[:_ADMITTED_A_ROUND]
        return bool(fresh)

    def _repair(self, built: Keys) -> None:
        """Seeks a plan that serves all cases, however dear, by adding to these purchases what
        their worst failures need, again and again."""
        if built in self._repaired or any(self._rules.clashes(built)):
            return
        self._repaired.add(built)
        while not self._study.is_over() and self._is_cheaper(built):
            failures = self._screen(built, effort_seconds=0.0).failures
            enlarged = self._enlarged(built, failures[:_REPAIRED_A_STEP])
            if enlarged == set(built):
                return
            built = in_order(self._base, enlarged)

    def _enlarged(self, built: Keys, failures: Sequence[int]) -> set[str]:
        """The purchases, with what each of these cases needs beside them, unless that clashes."""
        study = self._study
        seconds = min(_REPAIR_SECONDS, study.time_limit / 40)
        specs = [
            study.spec([self._cases[n]], seconds, built=built, without=self._without)
            for n in failures
        ]
        results = study.run("Mending a plan", specs, until_decided=True)
        enlarged = set(built)
        for n, found in zip(failures, results, strict=True):
            for plan in found.plans:
                self._screener.points[n] = plan
                if not any(self._rules.clashes(enlarged | set(plan.built))):
                    enlarged |= set(plan.built)
        return enlarged

    # After the last round

    def conclude(self) -> None:
        """Names all impossible cases if there is one, and else narrows down the critical ones."""
        if self._screener.proves_infeasible:
            self._screener.find_impossible(range(len(self._cases)))
        elif self._bounds.is_closed and not self._was_closed:
            self._sift()

    def _sift(self) -> None:
        """Dismisses the admitted cases without which the bound stays as it is.

        A case stays for good once a cheaper plan is known to serve all the others. Often those
        cases prove the bound by themselves. If not, the doubtful ones are left out in turn.
        """
        study = self._study
        until = study.seconds + max(_SIFTING_SHARE * study.seconds, _LEAST_SIFTING_SECONDS)
        doubtful = [n for n in self._admitted if self._may_keep_bound(self._admitted_but([n]))]
        dismissals = [doubtful]
        if len(doubtful) > 1:
            dismissals += [[n] for n in doubtful]
        for dismissed in dismissals:
            if study.seconds >= until or study.is_over():
                return
            rest = self._admitted_but(dismissed)
            if rest == self._admitted or not self._may_keep_bound(rest):
                continue
            spec = self._joint_spec(rest, until - study.seconds)
            (found,) = study.run("Sifting the critical cases", [spec])
            if found.proven.least_cost + self._forced_cost >= self._bounds.cutoff:
                self._admitted = rest

    def _admitted_but(self, dismissed: Collection[int]) -> list[int]:
        return [n for n in self._admitted if n not in dismissed]

    def _may_keep_bound(self, numbers: Sequence[int]) -> bool:
        """Whether these cases alone may prove the bound: no cheaper plan is known to serve them."""
        if not numbers:
            return False
        cutoff = self._bounds.cutoff
        return not any(cost < cutoff and served.issuperset(numbers) for cost, served in self._tried)

    # The answer

    def why_infeasible(self) -> str:
        """The reason why a search ended infeasible: a case that no plan can serve, with its cause,
        or else the cases that no one plan serves together."""
        screener = self._screener
        master_is_one_case = len(self._admitted) == 1 and not self._forced
        if not screener.impossible and self._last_master and master_is_one_case:
            (n,) = self._admitted
            screener.impossible[n] = self._study.case_answer(self._cases[n], self._last_master)
        if not screener.impossible:
            screener.find_impossible(self._admitted)
        if not screener.impossible:
            return self.answer().message
        worst = min(screener.impossible.values(), key=lambda case: case.rank)
        return f"No plan can serve [{worst.label}]. {worst.reason}".strip()

    def answer(self) -> RobustAnswer:
        """The answer as it stands."""
        screener = self._screener
        cases = tuple(self._case_answer(n) for n in range(len(self._cases)))
        bounds = self._bounds
        critical = {*self._admitted, *self._forced.values()}
        if screener.proves_infeasible:
            bounds = replace(bounds, lower=math.inf)
            critical = set(screener.impossible)
        status = bounds.status
        if bounds.is_refuted:
            status = "error"
            bounds = Bounds(upper=bounds.upper)
        built = self._best.built if self._best else None
        answer = RobustAnswer(
            stress=self._study.question.instance.stress,
            status=status,
            lower_bound=bounds.lower_bound,
            upper_bound=bounds.upper_bound,
            gap=bounds.gap,
            built=built,
            critical=tuple(cases[n] for n in sorted(critical)),
            impossible=tuple(cases[n] for n in sorted(screener.impossible)),
            cases=cases,
            rounds=tuple(self._rounds),
        )
        return replace(answer, message=self._message(answer))

    def _case_answer(self, n: int) -> CaseAnswer:
        """A case's verdict. If it has none, its latest task still shows which case it is."""
        screener = self._screener
        if n in screener.impossible:
            return screener.impossible[n]
        if self._best and n in self._best.verdicts:
            return self._best.verdicts[n]
        if n in screener.latest:
            return self._cases[n].blank_answer(screener.latest[n].task)
        return self._cases[n].blank_answer()

    def _message(self, answer: RobustAnswer) -> str:
        if answer.status == "error":
            return _WRONG_PROOF
        sentences = []
        if answer.built is not None:
            served = len(answer.cases) - len(answer.impossible)
            sentences.append(f"The plan works in {counted(served, 'case')}.")
        if answer.impossible:
            sentences.append(self._message_on_impossible_cases(answer))
        gave_up = self._is_stuck and answer.status in ("bound", "feasible")
        if answer.status == "infeasible" and not self._screener.proves_infeasible:
            sentences.append(f"No one plan can serve these together: {_labels(answer.critical)}.")
        elif gave_up and not self._study.is_over():
            sentences.append(self._message_on_giving_up())
        elif answer.status == "bound":
            sentences.append("No plan is known yet that serves every case.")
        return " ".join(sentences)

    def _message_on_giving_up(self) -> str:
        message = "The search ended, since a case could not be decided."
        if self._last_master:
            return f"{message} {self._last_master.message}".strip()
        return message

    def _message_on_impossible_cases(self, answer: RobustAnswer) -> str:
        count = len(answer.impossible)
        message = f"No plan can serve {counted(count, 'case')}: {_labels(answer.impossible)}."
        if not self._screener.proves_infeasible:
            skipped = "They are skipped." if count > 1 else "It is skipped."
            return f"{message} {skipped}"
        if count < len(answer.cases):
            return f"{message} --skip-impossible plans for the others."
        return message


def _labels(cases: Sequence[CaseAnswer]) -> str:
    return listed(f"[{case.label}]" for case in cases)
