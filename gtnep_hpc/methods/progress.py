"""The one gate through which bounds and plans become a result."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.methods.result import PHASES, Result, extend_history
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.operate.objectives import LeastPower, WidestMargin
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.plan_warnings import plan_warnings
from gtnep_hpc.solvers.program import Budget

# Solvers report every creep of their bound. Smaller or more frequent steps wait for the next one.
_SMALLEST_STEP = 1e-3
_QUIET_SECONDS = 1.0
_HELD_BACK_SECONDS = 5.0  # after so long, a small step is published all the same
# The reason for an infeasible, or the choice of an operating point, gets this much work: a base,
# more for each arc, and a ceiling. It may run this far past the time limit, which is less than the
# three seconds after which a solve is killed.
_CLOSING_WORK, _CLOSING_WORK_PER_ARC, _MOST_CLOSING_WORK = 3.0, 0.01, 60.0
_OVERTIME_SECONDS = 1.0
_LONGEST_CLOSING_SECONDS = 120.0  # work is counted between LPs, and one can be very long


class Progress:
    """A running solve's best proven bound and best checked plan. It publishes each improvement.

    `earlier` is the task's record so far: its labels, and on a resumed task its bound, plan and
    time used. If the task `is_part` of a split search, its bound speaks of that part alone, so a
    cheaper plan from elsewhere does not refute it. A search that `may_hand_out` its districts as
    parts is run again once those have ended. Safe to call from several threads.
    """

    def __init__(
        self,
        network: Network,
        earlier: Result,
        time_limit: float,
        publish: Callable[[Result], None] = lambda result: None,
        is_part: bool = False,
        may_hand_out: bool = False,
    ) -> None:
        self.network = network
        self.is_part = is_part
        self.may_hand_out = may_hand_out
        self._parts_wanted = self._idle_cores = 0
        self._relay: Callable[[Plan], object] = lambda plan: None
        self.aim: type[WidestMargin] | None = LeastPower  # for the operating point that is shown
        self.is_brief = False  # whether an infeasible can do without a search for its reason
        self.lower_bound = -math.inf if earlier.lower_bound is None else earlier.lower_bound
        self.upper_bound = math.inf
        self.plan: Plan | None = None
        self._record = replace(earlier, message="", parts=(), assumptions=network.assumptions)
        self._warnings = network.warnings
        self._timings = dict.fromkeys(PHASES, 0.0) | earlier.timings
        self._history = list(earlier.history)
        self._started = time.monotonic() - earlier.seconds
        self._cpu_started = time.process_time() - self._timings["cpu"]
        self._time_limit = time_limit
        self._publish = publish
        self._published_at = -math.inf
        self._published_bound = -math.inf
        self._bound_is_refuted = False
        self._lock = threading.RLock()
        self._phases = threading.local()
        if earlier.plan:
            self.offer(earlier.plan)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.lower_bound, self.upper_bound)

    @cached_property
    def physics(self) -> Physics:
        return Physics(self.network)

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self.network)

    def closing_budget(self) -> Budget:
        """The effort for a short local search after the method has ended."""
        work = _CLOSING_WORK + _CLOSING_WORK_PER_ARC * len(self.network.arcs)
        deadline = max(self._time_limit, self.seconds) + _OVERTIME_SECONDS
        deadline = min(deadline, self.seconds + _LONGEST_CLOSING_SECONDS)
        return Budget(lambda: deadline - self.seconds, most_work=min(work, _MOST_CLOSING_WORK))

    def ask_to_split(self, count: int, idle_cores: int = 0) -> None:
        """Ask the search to end with about so many `parts`, once it has run long enough. The
        request stands until then, and a count below 2 withdraws it. Meanwhile the search may use
        the `idle_cores` of its node."""
        self._parts_wanted, self._idle_cores = count, idle_cores

    @property
    def parts_wanted(self) -> int:
        return self._parts_wanted

    @property
    def idle_cores(self) -> int:
        return self._idle_cores

    def hear_of(self, plan: Plan) -> None:
        """Take a plan that another part has found."""
        if self.offer(plan):
            self._relay(plan)

    @contextmanager
    def relaying(self, listener: Callable[[Plan], object]) -> Iterator[None]:
        """Within this, the listener gets each checked plan that another part has found."""
        before, self._relay = self._relay, listener
        try:
            yield
        finally:
            self._relay = before

    def offer(self, plan: Plan, is_preferred: bool = False) -> bool:
        """Return whether the checker accepts the plan. If so, it is kept if it is the cheapest so
        far, or if it `is_preferred` to one that costs the same."""
        if self._checker.violations(plan):
            return False
        cost = cost_of(self.network, plan.built)
        with self._lock:
            if cost < self.upper_bound or (is_preferred and cost == self.upper_bound):
                self.upper_bound, self.plan = cost, plan
                self._warnings = (*self.network.warnings, *plan_warnings(self.network, plan))
                self.announce()
        return True

    def prove(self, bound: float) -> None:
        """Record that no plan costs less than `bound`; infinity says that there is no plan."""
        with self._lock:
            if bound <= self.lower_bound or self._bound_is_refuted:
                return
            self.lower_bound = max(bound, 0.0)
            waited = self.seconds - self._published_at
            is_first = self._published_bound == -math.inf
            is_step = bound > self._published_bound * (1 + _SMALLEST_STEP)
            if is_first or (is_step and waited > _QUIET_SECONDS):
                self.announce()

    def withdraw_bound(self, message: str) -> None:
        """Drop the bound and take no further one, since a checked plan has refuted its proof."""
        with self._lock:
            self.note(message=message)
            self.lower_bound = 0.0
            self._bound_is_refuted = True
            self._history = [(when, math.nan, upper) for when, _, upper in self._history]

    def pulse(self, heartbeat_seconds: float) -> None:
        """Publish a bound that `prove` held back, or else the time used once a heartbeat is due."""
        is_held_back = self.lower_bound > self._published_bound
        longest_wait = _HELD_BACK_SECONDS if is_held_back else heartbeat_seconds
        if self.seconds - self._published_at > longest_wait:
            self.announce()

    def close(self) -> None:
        """Publish nothing more."""
        with self._lock:
            self._publish = lambda result: None

    def note(self, **changes: object) -> None:
        """Set fields of the record that prove nothing: objective, sizes, solver, message."""
        with self._lock:
            self._record = replace(self._record, **changes)  # type: ignore[arg-type]

    def assume(self, assumption: str) -> None:
        """Say in this result what its bound rests on, beyond the network's own assumptions."""
        with self._lock:
            self.note(assumptions=(*self._record.assumptions, assumption))

    def announce(self) -> None:
        """Publish the result as it stands."""
        with self._lock:
            self._published_at = self.seconds
            self._published_bound = self.lower_bound
            self._publish(self.result())

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a phase. Time in a phase within it counts for the inner one alone."""
        outer = getattr(self._phases, "name", None)
        self._phases.name = name
        started = time.monotonic()
        try:
            yield
        finally:
            self._phases.name = outer
            spent = time.monotonic() - started
            with self._lock:
                self._timings[name] = self._timings.get(name, 0.0) + spent
                if outer:
                    self._timings[outer] = self._timings.get(outer, 0.0) - spent

    def result(self) -> Result:
        with self._lock:
            self._withdraw_refuted_bound()
            # Without a plan, a finite upper bound is only a cutoff, and is not reported.
            bounds = Bounds(self.lower_bound)
            built = pressure_pa = flow_kg_s = None
            if self.plan:
                bounds = self.bounds
                built = self.plan.built
                pressure_pa = self.plan.pressure_pa
                flow_kg_s = self.plan.flow_kg_s
            extend_history(self._history, self.seconds, bounds)
            timings = {name: max(spent, 0.0) for name, spent in self._timings.items()}
            timings["cpu"] = time.process_time() - self._cpu_started
            status = "approximate" if self._record.method == "pla" else bounds.status
            return replace(
                self._record,
                status=status,
                lower_bound=bounds.lower_bound,
                upper_bound=bounds.upper_bound,
                gap=bounds.gap,
                warnings=self._warnings,
                seconds=self.seconds,
                timings=timings,
                built=built,
                pressure_pa=pressure_pa,
                flow_kg_s=flow_kg_s,
                history=tuple(self._history),
            )

    def _withdraw_refuted_bound(self) -> None:
        if self.is_part or not self.bounds.is_refuted:
            return
        self.withdraw_bound(
            f"The solver's bound {self.lower_bound:.8g} is withdrawn: a checked plan costs less."
        )
