"""Every value that tunes the search, with its reason. None of them can make an answer wrong.

Tolerances, on which the proofs do rest, stand beside the code that needs them. Work is in the units
of `solvers/program.py`, about a second each.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from gtnep_hpc.certify.relaxation import Spacing
from gtnep_hpc.operate.slp import SlpParameters
from gtnep_hpc.reduce.merging import MergeLimits


@dataclass(frozen=True)
class Parameters:
    """The tuning of `certify`'s presolve, heuristics and search for bounds."""

    sizes: MergeLimits = field(default_factory=MergeLimits)
    slp: SlpParameters = field(default_factory=SlpParameters)
    spacing: Spacing = field(default_factory=Spacing)

    # With so many cycles, LPs are dear and simulation comes first. On fewer, SLP is the quicker.
    simulation_cycles: float = 30
    # Primal heuristics. Without them, plans come only from the relaxations' own solutions.
    heuristics: bool = True
    # A cold start loosens the modes that are in its way this many times before it gives up.
    tries: int = 3
    # Random starts get this share of the work that the bounds take. So an easy task closes without
    # them, and a hard one has a good cut-off before its long rounds.
    random_share: float = 0.8
    # They begin only after this much work, within which most small networks close.
    random_delay: float = 0.1
    # After this many starts in a row that gain nothing, their share is halved.
    patience: int = 6
    # They can gain no more than the gap, so below this gap their share falls in proportion.
    wide_gap: float = 0.2
    # While there is no plan, it never falls below this. There may be none, so it does fall.
    least_random_share: float = 0.3
    # Perturbing the incumbent and varying the simulation's prices get equal work while they gain
    # nothing. Cold starts succeed less often, and get this share of that. The first plan's search
    # counts as this much of their work.
    cold_share: float = 0.25
    cold_delay: float = 0.1
    # A perturbation holds one flow between these multiples of the incumbent's. Less flow makes a
    # purchase needless, and more flow makes those on other paths so.
    perturbation: tuple[float, float] = (0.7, 1.2)
    # Polishing seldom gains more than a sixth, so a plan that costs more than this multiple of the
    # incumbent is left as it is, and mixed options that cost more are not rounded.
    worth_polishing: float = 1.15
    hopeless: float = 1.2
    # Steps in which the flows of a cold start come to rest before anything may be bought
    steps_before_buying: int = 6
    # Each rounding is followed by SLP, and may be undone. Few need more than three.
    roundings: int = 12
    # The MILP that rounds is kept this small, in edges and nodes, so that it costs a few LPs.
    rounding_edges: int = 60
    rounding_nodes: int = 60
    # A bundle is strained if a unit less of its drop would save this share of the cost.
    strained: float = 1e-4
    # The LP of OBBT gives a new start if the round before has shrunk the ranges by this share. That
    # begins after so much work, within which an easy task closes.
    guide_gain: float = 0.2
    guide_work: float = 2.0
    # A MILP's solutions come in bursts. Making plans of them gets at most this share of the work.
    repair_share: float = 0.25

    # A tree with two sources is solved by branching on one's flow if it has so many edges. A MILP
    # is quicker on fewer. The best flow mostly lies at an end of its range, so few halvings do.
    two_source_edges: int = 30
    two_source_branchings: int = 25

    # The core bound pays where one region has at least so many bundles, ...
    core_bundles: int = 50
    # ... while the core has at most this share of them.
    core_share: float = 0.55
    core_rounds: int = 30
    # A round adds at most this share of the core for what its solution breaks, or else so many.
    core_growth: float = 0.5
    core_least_growth: int = 15
    # Each of its MILPs may take as much work as all before it, and at least this.
    core_work: float = 5.0
    # A round that closes less than this share of the gap is in vain. Such rounds get so much work.
    core_closing: float = 0.25
    core_work_in_vain: float = 0.5
    # Its LPs lack most of the network, so more rounds of OBBT than this find nothing.
    core_obbt_rounds: int = 3
    # A bundle joins the core if a solution raises its drop by this many units of pressure.
    exploited: float = 0.1
    # Where simulation finds no plan, cores of so many bottlenecks are tried. On a national network,
    # larger ones take several times as long and seldom prove more.
    bottlenecks: tuple[int, ...] = (20, 60)

    # A district with fewer arcs is not worth a search of its own.
    smallest_district: int = 100
    # A district's first turn gets this work for each arc, within which most close. A further turn
    # begins with its presolve again and without its MILP's tree, so it gets many times more.
    district_work: float = 2e-3
    district_growth: float = 8.0
    # If clashing districts have more than this share of the arcs, all are joined. The rest would
    # save little, and each further clash would repeat the search of the large one.
    joined_share: float = 0.5
    # Smaller blocks cost the solver little, and apart they would only hide their needs.
    smallest_region: int = 10

    # OBBT goes on while the ranges shrink by `obbt_gain` in each round. A small MILP is not worth
    # many rounds, so there are at most so many, or one for so many edges if that is more.
    obbt_rounds: int = 6
    obbt_edges_for_a_round: int = 6
    obbt_gain: float = 0.08
    # It also ends once the LP's bound is within this share of the cut-off: the MILP is then easy.
    obbt_gap: float = 0.03
    # It runs again once the cut-off has fallen below this multiple of the one that it had.
    obbt_again_below: float = 0.98
    # It skips a loop flow whose polygons are thinner than this, in units of pressure, ...
    obbt_loose: float = 0.05
    # ... and an end of a range that a known solution is nearer to than this share of the range.
    obbt_near: float = 0.01
    # Within a round, the LP is built anew after this multiple of the work of its first solve.
    obbt_renewal: float = 14.0
    # Threads share the LPs if that first solve, once for each range, would take this much work. On
    # less they save little, and their changing order makes the MILP after them a matter of luck.
    obbt_threads_work: float = 1.0

    # The kept inequalities have at most so many terms, at which a pass costs as much as an LP.
    lagrangian_terms: int = 400_000
    # Passes go on while the ranges shrink by `lagrangian_gain`, and take so many turns with FBBT.
    lagrangian_gain: float = 0.005
    lagrangian_passes: int = 20
    lagrangian_turns: int = 4

    # Each breakpoint is one more binary, so only errors above this share of the worst get one.
    share_of_worst: float = 0.1
    # The search near a solution that is no plan may take this share of the work so far, plus this.
    near_share: float = 0.4
    near_work: float = 0.1
    # A narrower domain is worth more than a MILP's tree. So the MILP starts again when the cut-off
    # falls below this multiple of its first, once the improvements have paused for this much work.
    restart_below: float = 0.93
    restart_pause: float = 1.0
    # With all choices fixed, each round gains a digit or more, so these reach any tolerance.
    no_good_rounds: int = 25
    # After this much work, those rounds cost less than a MILP that ends at the same choices again.
    no_good_work: float = 5.0
    # Rounds without any progress, each with another seed, before the search gives up
    setbacks: int = 3

    # A MILP's "infeasible" is confirmed under other settings if it took at most this much work.
    # The second solve may take this multiple of the first's.
    confirm_work: float = 1.0
    confirm_factor: float = 4.0

    # Idle cores are used only after this much work, which takes some ten seconds.
    split_work: float = 7.0
    # A split drops the MILP's tree, and each part tightens anew. Few parts seldom earn that back,
    # so n parts are made only once one MILP has had 1 + `split_parts` / n times `split_work`.
    split_parts: float = 4.0
    # A running MILP that has closed half of its gap may go on for this multiple of `split_work`.
    split_patience: float = 8.0
    # The search state is saved at most this often, since it can be megabytes.
    seconds_between_saves: float = 1.0
