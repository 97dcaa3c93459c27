"""The search of a network whose districts are solved apart.

A district is at first one zone (`reduce/zones.py`, which says why their bounds add up). In each
round every open district has a turn, of an amount of work that grows, and within its share of the
time. So a hard district does not starve the others, and the first rounds give a plan and a bound.
On a meshed network the very first turn is only a sketch by simulation.

The districts' plans are put together against the flow, and go to the checker as any plan. Where a
district's plan does not agree with those that are placed already, it is solved for their pressures
and flows. If that costs more, the districts clash, and are joined. Joining ends at the latest with
the whole network, so the answer is exact.

With several cores, a round is handed out: the search ends with parts that each hold some districts,
and goes on from the texts that they return. A district that is the last one open splits as any
search does. Each of its parts holds all districts, with that one narrowed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from gtnep_hpc.certify.assembly import Assembly
from gtnep_hpc.certify.context import is_closed, log
from gtnep_hpc.certify.district import (
    District,
    DistrictProgress,
    Turn,
    meets,
    plan_of,
    stored_districts,
)
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import ALL_DISTRICTS, SOME_DISTRICTS, Part, Result, ran_out
from gtnep_hpc.network.graph import components, count_cycles
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.reduce.zones import Zones, zones_of
from gtnep_hpc.simulate.sizing import PurchaseSearch

# The turns leave this share of the time limit, up to so many seconds, for putting plans together.
_RESERVE, _LONGEST_RESERVE = 0.05, 30.0
_ASSEMBLIES_IN_THE_FIRST_ROUND = 3  # each takes time in proportion to the whole network
_PARTS_FOR_A_CORE = 8  # enough for the cores to end together, and each part has its cost

# It searches one network from these starts, for at most this work, and says whether that ran out.
Search = Callable[[Progress, Sequence[Plan], float], bool]


def solve_by_districts(
    progress: Progress, search: Search, starts: Sequence[Plan], parameters: Parameters, cores: int
) -> bool:
    """Search district by district, and return False if the network must be searched as a whole.

    That is so if it has no districts, if all have been joined, or if the task goes on from a search
    of the whole. `cores` are those of the task that other processes could use.
    """
    learned = progress.result().learned
    heading, *lines = learned.split("\n")
    has_districts = learned.startswith((ALL_DISTRICTS, SOME_DISTRICTS))
    if not has_districts and (learned or progress.is_part):
        return False
    with progress.phase("presolve"):
        zones = zones_of(progress.network, parameters.smallest_district)
    districts = []
    if zones:
        districts = stored_districts((line for line in lines if line.startswith("{")), zones)
    if heading.startswith(SOME_DISTRICTS):
        elsewhere = float(heading.removeprefix(SOME_DISTRICTS))
        _Districts(progress, districts, search, starts, parameters, elsewhere).take_due_turns()
        return True
    if zones and not districts and not progress.is_part:
        districts = [_at_first(zones, number, parameters) for number in range(len(zones))]
    if districts and _Districts(progress, districts, search, starts, parameters).run(cores):
        return True
    progress.note(learned="")
    return False


def _at_first(zones: Zones, number: int, parameters: Parameters) -> District:
    """One zone as a district. It begins with a sketch if the whole network, with cycles as dense as
    its own, would begin with simulation."""
    district = District(zones, (number,))
    network = district.network
    cycles = count_cycles(network) * len(zones.network.arcs) / max(len(network.arcs), 1)
    is_meshed = cycles >= parameters.simulation_cycles
    return district.changed(awaits_sketch=is_meshed and not network.settings)


def _sketch(progress: Progress, starts: Sequence[Plan]) -> None:
    """Find a rough plan by simulation, in a fraction of the time of a presolve. The first plan
    builds nothing, as a start does, or everything, and the second is the first with sized pipes."""
    search = PurchaseSearch(progress.network, lambda: progress.seconds_left <= 0)
    with progress.phase("recover"):
        for plan in islice(search.plans(starts), 2):
            progress.offer(plan)
    progress.prove(search.bound)


@dataclass(frozen=True)
class _Clash:
    """A district that did not serve these neighbours at the cost of its own plan. The clash
    `is_proven` if it cannot, and their plans are more than sketches."""

    district: District
    neighbours: list[District]
    is_proven: bool


class _Districts:
    """The districts of one task, or those of a part, beside which others cost `elsewhere`."""

    def __init__(
        self,
        progress: Progress,
        districts: Iterable[District],
        search: Search,
        starts: Sequence[Plan],
        parameters: Parameters,
        elsewhere: float | None = None,
    ) -> None:
        self._progress = progress
        self._districts = {district.own: district for district in districts}
        self._search = search
        self._starts = starts
        self._tuning = parameters
        self._elsewhere = elsewhere
        self._limit = progress.seconds + progress.seconds_left
        self._deadline = self._limit - min(_RESERVE * self._limit, _LONGEST_RESERVE)
        self._has_split = False
        self._saved = progress.seconds
        self._unassembled_work = 0.0  # of the turns since the plans were last put together

    def run(self, cores: int) -> bool:
        """Go on until the gap is closed, the time is up, or the search has ended with parts.
        Returns False if instead all districts are to be joined."""
        progress = self._progress
        while not self._has_split:
            self._adopt_plan()
            self._report()
            clashes = self._assemble(may_search=True)
            if is_closed(progress) or progress.seconds >= self._deadline:
                break
            if self._resolve(clashes):
                if len(self._districts) == 1:
                    return False
                continue
            waiting = self._open()
            if not waiting:
                if not any(district.is_stalled for district in self._districts.values()):
                    return False
                progress.note(message="The search of a district stalled on numerical trouble.")
                break
            self._round(waiting, cores)
        self._report(at_once=True)
        return True

    def take_due_turns(self) -> None:
        """Search the districts that were handed to this part."""
        for district in list(self._districts.values()):
            if district.share is not None and not self._is_over():
                self._take_turn(district, district.share)
        if self._districts:
            self._report(at_once=True)

    def _is_over(self) -> bool:
        progress = self._progress
        return self._has_split or is_closed(progress) or progress.seconds >= self._deadline

    def _open(self) -> list[District]:
        """The districts that need a turn: the widest gap first, and of equal ones the largest."""
        waiting = (district for district in self._districts.values() if district.is_open)
        return sorted(waiting, key=lambda d: (d.least_cost - d.cost, -d.size))

    def _work(self, district: District) -> float:
        tuning = self._tuning
        return tuning.district_work * district.size * tuning.district_growth**district.turns

    def _share(self, district: District, size_of_all: int, cores: int = 1) -> float:
        """A district's seconds in this round. Less than its last turn took would gain nothing."""
        left = self._deadline - self._progress.seconds
        return max(left * cores * district.size / size_of_all, 2 * district.seconds)

    def _round(self, waiting: list[District], cores: int) -> None:
        """Give each of these districts a turn, here or as soon as cores are offered, in parts."""
        progress = self._progress
        is_alone = len(waiting) == 1
        size_left = sum(district.size for district in waiting)
        work_left = sum(map(self._work, waiting))
        for number, district in enumerate(waiting):
            if self._is_over():
                return
            offered = max(cores, progress.parts_wanted)
            work_left -= self._work(district)
            is_much = number + 1 < len(waiting) and work_left >= self._tuning.split_work
            if progress.may_hand_out and offered > 1 and is_much:
                self._hand_out(waiting[number:], size_left, offered)
                return
            self._take_turn(district, self._share(district, size_left), is_alone)
            size_left -= district.size

    def _hand_out(self, waiting: list[District], size: int, cores: int) -> None:
        """End the search with parts that each take the turns of some districts."""
        count = min(len(waiting), _PARTS_FOR_A_CORE * cores)
        bound = self._bound()
        parts = []
        for number in range(count):
            some = [replace(d, share=self._share(d, size, cores)) for d in waiting[number::count]]
            elsewhere = bound - math.fsum(district.least_cost for district in some)
            parts.append(Part(bound, _text(some, elsewhere)))
        log(self._progress, f"{len(waiting)} districts are handed out in {count} parts")
        self._progress.note(parts=tuple(parts))
        self._has_split = True

    def _take_turn(self, district: District, seconds: float, is_alone: bool = False) -> None:
        """Search one district. The last open one may split, and if the plans agree so far, it has
        no reason to pause."""
        whole = self._progress
        began = whole.seconds
        do_plans_agree = whole.plan is not None and self._is_assembled()
        work = math.inf if is_alone and do_plans_agree else self._work(district)
        may_split = is_alone and (do_plans_agree or not district.plan)
        turn = Turn(work, district.inherited, self._deadline, began + seconds, may_split)
        log(whole, f"district {_name(district)}, of {district.size} arcs")
        inner = self._progress_of(district, turn, is_alone)
        starts = [plan_of(inner.network, plan) for plan in self._starts if not district.turns]
        if district.awaits_sketch:
            _sketch(inner, starts)
            after = self._take_result(district, inner.result())
            self._districts[district.own] = after.changed(awaits_sketch=False, share=None)
            return
        with whole.relaying(lambda plan: inner.offer(plan_of(inner.network, plan))):
            is_out_of_work = self._search_from(inner, starts, work)
        result = inner.result()
        after = self._take_result(district, result)
        spent = whole.seconds - began
        is_out_of_time = ran_out(spent, spent + inner.seconds_left)
        was_cut_short = is_out_of_work or is_out_of_time or bool(result.parts)
        self._districts[district.own] = after = after.changed(
            turns=district.turns + 1,
            seconds=spent,
            share=None,
            is_stalled=after.is_open and not was_cut_short,
        )
        self._unassembled_work += work
        first_round = self._tuning.district_work * len(whole.network.arcs)
        if self._unassembled_work >= first_round / _ASSEMBLIES_IN_THE_FIRST_ROUND:
            self._assemble(may_search=False)
        self._report()
        if result.parts:
            self._split(after, result.parts)

    def _progress_of(self, district: District, turn: Turn, is_alone: bool) -> DistrictProgress:
        """The progress of a district's turn, which goes on from its last and reports here."""

        def hear(result: Result) -> None:
            cost_before = self._districts[district.own].cost
            if self._take_result(district, result).cost < cost_before and is_alone:
                self._assemble(may_search=False)

        earlier = Result(lower_bound=district.bound, learned=district.learned)
        if district.plan:
            earlier = replace(earlier, **vars(district.plan))
        is_narrowed = self._progress.is_part and self._elsewhere is None
        return DistrictProgress(self._progress, district.network, turn, earlier, hear, is_narrowed)

    def _search_from(self, inner: Progress, starts: Sequence[Plan], work: float) -> bool:
        inner.prove(0.0)
        for plan in starts:
            inner.offer(plan)
        return self._search(inner, starts, work)

    def _take_result(self, district: District, result: Result) -> District:
        """Take note of how a district's search stands, and return the district as it is now."""
        before = self._districts[district.own]
        bounds = Bounds.of(result)
        if bounds.least_cost < min(before.bound, bounds.upper):
            self._progress.withdraw_bound(result.message)
        self._districts[district.own] = before.changed(
            bound=bounds.least_cost,
            plan=result.plan,
            cost=bounds.upper,
            learned="" if meets(bounds.lower, bounds.upper) else result.learned,
        )
        self._report()
        return self._districts[district.own]

    def _split(self, district: District, parts: Sequence[Part]) -> None:
        """End the search with a part of the whole for each part of this district. No part's bound
        exceeds the district's cost, so it also holds for the dearer plans, which are in none."""
        others = [other for other in self._districts.values() if other is not district]
        elsewhere = math.fsum(other.least_cost for other in others)
        of_whole = []
        for part in parts:
            bound = min(part.lower_bound, district.cost)
            narrowed = district.changed(bound=bound, learned=part.learned)
            of_whole.append(Part(elsewhere + narrowed.least_cost, _text([*others, narrowed])))
        self._progress.note(parts=tuple(of_whole))
        self._has_split = True

    def _bound(self) -> float:
        bounds = (district.least_cost for district in self._districts.values())
        return math.fsum(bounds) + (self._elsewhere or 0.0)

    def _report(self, at_once: bool = False) -> None:
        """Prove the districts' sum, and put their state in the task's record if that is due."""
        progress = self._progress
        progress.prove(self._bound())
        if at_once or progress.seconds >= self._saved + self._tuning.seconds_between_saves:
            progress.note(learned=_text(self._districts.values(), self._elsewhere))
            progress.announce()
            self._saved = progress.seconds

    # Plans

    def _adopt_plan(self) -> None:
        """Give each district its share of the task's plan, where that is cheaper than its own."""
        plan = self._progress.plan
        if plan:
            self._districts = {own: d.with_plan_like(plan) for own, d in self._districts.items()}

    def _is_assembled(self) -> bool:
        """Whether the task's plan is as cheap as the districts' plans together, or one has none."""
        cost = math.fsum(district.cost for district in self._districts.values())
        return self._progress.upper_bound <= cost * (1 + 1e-12)

    def _assemble(self, may_search: bool) -> list[_Clash]:
        """Put the districts' plans together, offer that, and return the clashes on the way. Unless
        it `may_search`, it gives up at the first plan that does not agree with the others."""
        progress = self._progress
        self._unassembled_work = 0.0
        if self._elsewhere is not None or self._is_assembled():
            return []
        assembly = Assembly()
        clashes = []
        for district in sorted(self._districts.values(), key=lambda district: district.own[-1]):
            assert district.plan
            plan = assembly.beside(district, district.plan)
            misfits = assembly.misfits(district, district.plan)
            if misfits:
                if not may_search:
                    return []
                fitted, clash = self._fitted(district, assembly.plan, plan, misfits)
                if clash:
                    clashes.append(clash)
                if not fitted:
                    return clashes
                plan = fitted
            assembly.place(district, plan)
        plan = plan_of(progress.network, assembly.plan)
        if progress.offer(plan) and progress.plan is plan:
            log(progress, "checked plan, of all districts")
        return clashes

    def _fitted(
        self, district: District, placed: Plan, start: Plan, misfits: set[int]
    ) -> tuple[Plan | None, _Clash | None]:
        """A plan of the district that continues `placed`, if one is found; and its clash with the
        zones `misfits`, unless that plan costs no more than `start`."""
        whole, districts = self._progress, self._districts.values()
        network = district.zones.alone(district.own, fixed=placed)
        target = cost_of(network, start.built)
        rounds = max(1, *(other.turns for other in districts))
        turn = Turn(self._work(replace(district, turns=rounds)), target, self._limit)
        log(whole, f"district {_name(district)}, at its neighbours' pressures and flows")
        inner = DistrictProgress(whole, network, turn, Result())
        self._search_from(inner, [plan_of(network, start)], turn.work)
        if meets(target, inner.upper_bound):
            return inner.plan, None
        neighbours = [other for other in districts if misfits.intersection(other.own)]
        is_dearer = not meets(target, inner.lower_bound)
        have_had_turns = all(d.turns or not d.is_open for d in (district, *neighbours))
        return inner.plan, _Clash(district, neighbours, is_dearer and have_had_turns)

    def _resolve(self, clashes: list[_Clash]) -> bool:
        """Regroup the districts that are proven to clash, or all that seem to once none is open.
        Returns whether there were any.

        A small district that clashes with several large ones is at first only added to each of them
        for free. They then see what it can give at best, and can still be solved apart.
        """
        has_open = bool(self._open())
        clashes = [clash for clash in clashes if clash.is_proven or not has_open]
        pairs = []
        for clash in clashes:
            feeder = clash.district
            unaware = [d for d in clash.neighbours if not set(feeder.own).issubset(d.free)]
            is_small = all(feeder.size <= district.size for district in unaware)
            if len(clash.neighbours) > 1 and unaware and is_small:
                for district in unaware:
                    log(self._progress, f"district {_name(district)} is short of {_name(feeder)}")
                    self._districts[district.own] = self._districts[district.own].fed_by(feeder)
            else:
                pairs += [(feeder.own, district.own) for district in clash.neighbours]
        groups = [some for some in components(list(self._districts), pairs) if len(some) > 1]
        sizes = (sum(self._districts[own].size for own in some) for some in groups)
        if max(sizes, default=0) > self._tuning.joined_share * len(self._progress.network.arcs):
            groups = [list(self._districts)]
        for members in groups:
            joined = District.joined([self._districts.pop(own) for own in members])
            log(self._progress, f"the districts {_name(joined)} clash, and are joined")
            self._districts[joined.own] = joined
        return bool(clashes)


def _text(districts: Iterable[District], elsewhere: float | None = None) -> str:
    """The stored form: a heading, and a line for each district. Texts can follow each other."""
    heading = ALL_DISTRICTS if elsewhere is None else f"{SOME_DISTRICTS}{elsewhere!r}"
    return "\n".join([heading, *(district.line for district in districts)])


def _name(district: District) -> str:
    return "+".join(str(zone + 1) for zone in district.own)
