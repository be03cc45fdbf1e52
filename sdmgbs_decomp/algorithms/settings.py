"""Every tuning constant of the search. A run records them in `summary.json`.

They decide how soon a good plan and a tight bound are found, never whether either is valid.
"""

from dataclasses import dataclass, field

from sdmgbs_decomp.case.settings import MOST_STEPS

Pair = tuple[float, float]


@dataclass(frozen=True)
class Run:
    """The clock of a whole run."""

    publishing_share: float = 0.05  # Of a time limit, kept for writing the run and verifying it.
    ac_share: float = 0.1  # The most of it that is kept for making the schedules hold in OpenDSS.
    # The least that is kept for that, beyond the time that the first plan took.
    least_ac_seconds: float = 2.0
    # Without a time limit, the longest MILP on one schedule of a given plan.
    proof_seconds: float = 60.0
    baseline_seconds: float = 10.0  # The same for the plan that buys nothing,
    baseline_proof_seconds: float = 30.0  # and the most for all of those together.
    baseline_share: float = 0.25  # Of a time limit, for that plan.
    baseline_looseness: float = 30.0  # Of its tolerance, where the case demands a battery.
    typical_benefit: float = 0.1  # As a share of the objective, until it is known.
    # Without a time limit, a run gives up when its gap has not shrunk by a tenth for this long, or
    # for half of its running time if that is longer.
    stall_seconds: float = 120.0
    # The solvers' own tolerances make a smaller relative gap meaningless.
    smallest_gap: float = 1e-5
    explaining_seconds: float = 20.0  # For finding the rules that no schedule keeps.
    # If the first plan misses a deadline, so many scenarios are asked whether any plan keeps it.
    explained_scenarios: int = 4
    pulse_seconds: float = 10.0  # A phase that has been silent for so long says how far it is.
    most_templates: int = 10  # Compiled models that a rank keeps.
    most_guided_plans: int = 4  # Plans for which it keeps what their relaxations have said.


@dataclass(frozen=True)
class Benders:
    """Benders decomposition."""

    # Cuts are taken this far from the best point so far towards the master's solution. The master's
    # own solutions are corners, where cuts are steep and say little about any other plan.
    in_out_step: float = 0.3
    most_rounds: int = 100  # With the master relaxed.
    # They also end when three rounds have closed less than this share of the way to the target gap.
    least_gain: float = 0.03
    least_prospect: float = 0.15  # Or when the relaxation has no more than this share to give.
    # With more scenarios than this, a whole plan gets its cuts in batches that end at these shares
    # of them. That stops once the plan is seen to be no better than the target.
    most_in_one_batch: int = 32
    batches: tuple[float, ...] = (0.15, 0.3, 0.6, 1.0)
    # On a bundle's larger LP, a start from another plan's basis is slower than none.
    most_joined_rows_for_simplex: int = 15_000
    # With more blocks times steps, the pooled relaxation gives all the cuts if it sees the case.
    most_block_steps_for_coarse: int = 1000
    most_kept_programs: int = 64  # A rank with more bundles builds each one's anew in every round.
    most_rows_for_cold_simplex: int = 3000  # A larger first LP gets the interior-point method.
    most_visits: int = 3  # Cuts at one siting, before dual decomposition takes it over.


@dataclass(frozen=True)
class Hedging:
    """Progressive hedging."""

    # HiGHS's simplex takes no quadratic term, so the proximal term is piecewise linear, with its
    # corners at these multiples of each variable's typical size.
    corners: tuple[float, ...] = (0, 0.004, 0.015, 0.04, 0.1, 0.25, 0.6, 1.5, 4)
    # Moving one variable by its typical size costs half of this many typical batteries.
    stiffness: float = 0.5
    most_iterations: int = 100  # On one relaxation.
    lagrangian_every: int = 3  # Iterations between two Lagrangian bounds.
    rounding_every: int = 12  # Iterations between two plans rounded from the consensus.
    # A relaxation is done with when so many iterations have raised the bound by less than this
    # share of the way to the target gap, or when both residuals are below `converged`.
    patience: int = 9
    least_gain: float = 0.1
    converged: float = 1e-4


@dataclass(frozen=True)
class Milp:
    """The extensive form, and dual decomposition."""

    # The longest solve of the extensive form when there is no time limit.
    extensive_seconds: float = 1800.0
    # The share of the remaining time that it may take; its plan needs the rest.
    extensive_share: float = 0.75
    # For each scenario's first MILP in a region. It doubles while that is too little.
    region_seconds: float = 5.0
    # Up to so many blocks times steps, summed over the scenarios, a region is a single MILP.
    most_block_steps_in_one_piece: int = 60
    one_piece_seconds: float = 15.0  # So at first are all plans together, for so long.
    narrowest_region: float = 1e-5  # As a share of a size: a narrower range is not split.


@dataclass(frozen=True)
class Planning:
    """The search for plans."""

    rough_gap: float = 0.01  # A first plan is held to no smaller gap than this.
    # With many scenarios, plans are drafted and sized on about this many, and then evaluated on
    # all.
    clusters: int = 16
    # Sizing for fixed switching cannot see a better switching. A thorough search therefore starts
    # again from the best sizes so far, with their power and energy times these factors.
    restarts: tuple[Pair, ...] = ((0.85, 1.0), (1.0, 0.92), (1.25, 1.15))
    # Until there is a plan, one that misses a deadline grows by these factors, so often.
    enlargement: Pair = (1.6, 1.6)
    most_enlargements: int = 3
    stretch: float = 1.3  # How far ratings may move while droop sharing is only approximated.
    # Extra rating for switching that the coarse model found without the frequency limits.
    headroom: float = 1.05
    # How far ratings may grow and shrink for the network's sake.
    network_stretch: Pair = (2.0, 1.1)
    rounding_room: float = 1.02  # The rating that is then added for whole loads.
    # Keeps rounding from making a battery just too small for its schedule.
    margin: float = 1 + 1e-5
    most_growth: float = 2.0  # Of a rating, for what capacitors, shunts and regulators ask.
    # Whole loads need a little more than the divisible ones that this was found with.
    growth_room: float = 1.01
    # Turning a draft into a verified plan takes about this many times as long as the draft.
    plan_in_drafts: int = 4
    # Sizing on the full model solves each scenario dozens of times, which beyond this takes too
    # long.
    most_rows_for_sizing: int = 25_000
    most_sizing_rounds: int = 60  # Of cuts, for one set of sizes.
    most_catalogue_rounds: int = 12  # Of further cuts, at sizes that can be ordered.
    most_live_lps: int = 32  # A rank with more scenarios keeps only their bases between rounds.
    bus_scenarios: int = 4  # The scenarios that a bus is judged by.
    bus_trials: int = 8  # Buses tried for a whole plan in each of two rounds.
    least_bus_trials: int = 2  # The fewest for one battery.


@dataclass(frozen=True)
class Scheduling:
    """The search for schedules. A tolerance is the value that one of them may give away."""

    # A trunk is searched together with its branches' LP relaxations if the feeder's blocks times
    # the steps of all of them are no more than this.
    most_block_steps_ahead: int = 80
    # With load shedding: the switching is dived for only if it has at most this many binaries,
    most_binaries_to_dive: int = 100
    most_backtracks: int = 20  # and a dive goes back this often.
    rollouts_per_block: int = 12  # Policies tried in place of a dive,
    most_rollouts: int = 200  # up to this many.
    remembered_islands: int = 4096  # Most of a rollout's islands are those of an earlier one.
    most_constructions: int = 10  # Rounds of rollouts, each asking less than the one before:
    relief_factor: float = 1.5  # an island loses this multiple of the load that was too much.
    # Up to this many binaries, a MILP looks for an equal schedule with fewer operations,
    most_binaries_to_tidy: int = 150
    tidying_seconds: float = 5.0  # for so long.
    last_resort_seconds: float = 60.0  # For the MILP on a scenario in which every dive has failed,
    short_resort_seconds: float = 3.0  # and if one without the non-critical loads has not.
    coarse_solves: int = 30  # LP solves in a search of the coarse model, once it has a solution.
    exact_solves: int = 10  # The same for the finer models, which re-solve far more slowly.
    # Searches again for synchronisations that the coarse model put in one step.
    most_repairs: int = 3
    far: int = 20  # A dive this many tolerances from its bound is tried with other batteries on.
    most_dives: int = 4  # Of those tries.
    most_start_solves: int = 40  # LP solves to choose them.
    # A dive is set aside when it falls this many tolerances behind the best waiting node.
    plunge: int = 15
    # The share of the tolerance that may go to rounding all remaining loads down at once.
    rounding_share: float = 0.25
    work_per_doubling: int = 40_000  # Of that share, in rows times LP solves.
    most_roundings: int = 8  # With load shedding, the LPs that this may take.
    # The coarse model overrates batteries, as it lets them share load in any way. If its schedule
    # fails, it is asked again with its islands kept apart, and then with these fractions of their
    # power and energy.
    deratings: tuple[Pair, ...] = ((0.95, 0.985), (0.88, 0.96), (0.75, 0.9))
    # In tolerances: what the network may take from a schedule before those are tried too.
    large_loss: int = 20
    # In money, what comes on after the outage is not in the objective, and gets this many.
    after_outage_looseness: float = 10.0
    most_borrowed: int = 6  # Switchings of a sample that each other scenario tries before a dive.
    # If all are further than this share from its bound, it gets wider dives, which are slow.
    most_borrowing_loss: float = 0.1
    pilots: int = 8  # Of many scenarios, those that are scheduled first, to find the lazy limits.
    # On each phase, the blocks whose lowest bus has its limit enforced from the start,
    weak_blocks: int = 2
    # if the grid alone holds it no further above the limit than this.
    weak_margin_pu: float = 0.02
    # Where taps can move a whole section to a limit, its far ends count if they lie this much
    # lower.
    weak_spread_pu: float = 0.004


@dataclass(frozen=True)
class Screening:
    """The search for plans by rollouts."""

    least_block_steps: int = 100  # With no more blocks times steps, plans are drafted by LPs.
    clusters: int = 8  # Plans are judged on so many scenarios, and on those that ask most.
    tries: int = 4  # Changes to a scenario's policy for each plan,
    tries_in_full: int = 10  # for the best plan on all scenarios,
    tries_if_late: int = 30  # and besides, if it misses a deadline,
    late_share: float = 0.2  # and no more than this share of them do.
    most_plans: int = 50  # In one descent,
    first_plans: int = 6  # and in the one that looks for the scenarios with the hardest deadlines.
    patience: int = 20  # A descent ends after so many without a gain.
    origins: int = 3  # The best orders of batteries, whose neighbours are tried.
    most_samples: int = 3  # Descents, each with the scenarios that the last one failed in.
    factors: tuple[float, ...] = (1.25, 0.8, 1.08, 0.93)  # On a size that is not from a catalogue.
    enlargements: tuple[float, ...] = (1.2, 1.5, 2.0)  # Of a first plan that misses a deadline.
    plans_per_line: int = 20  # Of progress.
    rollouts: int = 30  # Further changes to a policy, before the LP gets its switching.
    guided_share: float = 0.85  # Of the probability, for which LP relaxations give policies.
    looseness: float = 8.0  # That first pass gives away this many times the usual tolerance.
    # In money, load after the outage has no value. With this much, one pass restores it too.
    after_outage: float = 0.1


@dataclass(frozen=True)
class Timetabling:
    """The search for switching and sizes in batches of timetables."""

    batch: int = 192  # Timetables in one round,
    elite: int = 10  # made from so many of the best so far,
    changes: tuple[float, ...] = (1.0, 0.6, 0.3, 0.1)  # with these chances of each further change,
    combined: int = 8  # and from so many gains put together.
    most_rounds: int = 100  # In one search.
    least_gain: float = 2e-4  # A round that gains a smaller share of the value counts as idle,
    patience: int = 5  # and so many of those end the search for a timetable that is to be used.
    restarts: int = 3  # Of that search, where there are no timetables to start from.
    batch_for_trunks: int = 64  # Each is judged with a few answers of each of its branches.
    trunk_patience: int = 3  # Idle rounds, in each of a bundle's searches.
    trunk_rounds: int = 4  # Of searches for a trunk, and then for its branches.
    steps_of_hope: int = 5  # A first trunk goes dark up to so long after a branch's grid is due.
    sizes: int = 12  # Other sizes in one round,
    batch_for_sizes: int = 24  # each judged with so many changed timetables.
    # A pass has a round with each of these standard deviations of a size's logarithm.
    spreads: tuple[float, ...] = (0.3, 0.2, 0.15, 0.1, 0.06, 0.04)
    passes: int = 3  # For one siting, at the most.
    stride: float = 1.3  # Each of the first sitings has so many times the batteries of the last.
    # If limits take no more than this share of the value, dives and LPs do better.
    ample: float = 0.02
    cheap: float = 0.15  # So they do for plans, if such a one costs no more than this share of it.
    most_block_steps_to_dive: int = 500  # With more blocks times steps, that takes too long.
    most_sitings: int = 60  # In a descent,
    idle_sitings: int = 14  # which ends after so many without a gain.
    # For each scenario of a bundle: the time for the pooled MILP that hints at its timetables,
    hint_seconds: float = 1.0
    hint_gap: float = 0.05  # and the share of the target gap at which that stops.
    most_hinted: int = 32  # With more bundles, only those that are searched for again get hints.
    sitings_per_line: int = 10  # Of progress.


@dataclass(frozen=True)
class Improvement:
    """The second look at schedules that are far from their own bounds."""

    time_share: float = 0.1  # The most of a time limit that is kept for it.
    most_schedules: int = 32  # The furthest are searched for again,
    most_milps: int = 8  # and the furthest after that go to the MILP solver,
    milp_seconds: float = 3.0  # for so long each.
    # While the gap is open, those are searched for again that hold this share of the distance.
    share_of_distance: float = 0.8
    most_rows_for_simplex: int = 25_000  # A larger LP gets the interior-point method.


@dataclass(frozen=True)
class Ac:
    """The correction for OpenDSS."""

    most_rounds: int = 30  # Of corrections to one schedule.
    # What a scenario's search may give away, as a share of the objective, at the least.
    search_tolerance: float = 3e-4
    # In money, load after the outage has no value. This much keeps it in a corrected schedule.
    after_outage: float = 0.1
    # A battery grows by a factor between these. Below, the tolerance covers it. Above, more than
    # losses is amiss.
    growth: Pair = (1.0015, 1.15)
    growth_margin: float = 1.0005  # Keeps rounding from making it just too small.
    # Ever larger searches: by how many steps loads may be put off, and the share of the value whose
    # loss makes the next one worth its time.
    putting_off: tuple[tuple[int, float], ...] = ((2, 0.025), (5, 0.05), (MOST_STEPS, 0.1))
    most_rounding_lps: int = 6  # Before all loads are rounded down at once.
    # A voltage this close to its limit is read too, as the next solution may lean on it.
    near_pu: float = 0.01
    near_rating: float = 0.97  # So is a flow above this share of its rating.
    # Neighbouring buses of which only the lowest and the highest are read.
    stretch_buses: int = 40
    spread: float = 0.4  # The share of a large error that is expected on the other phases too.
    # A voltage this far out is beyond what a corrected linear model can be trusted with.
    far_pu: float = 0.015
    dropped_per_pu: float = 2.0  # Its island then loses this share of its load for each p.u.,
    most_dropped: float = 0.2  # and at most this, as it does if OpenDSS has no solution.
    # As shares of its rating: how much more unbalance and reactive power a battery may be given.
    leeway: Pair = (0.05, 0.3)


@dataclass(frozen=True)
class Plain:
    """`--plain`."""

    # The share of the time left that mpi-sppy gets; its last plan needs the rest for its schedules.
    time_share: float = 0.75
    # The share of the target gap that a solver may leave open, and again the schedules of a plan.
    gap_share: float = 0.25
    # Handing a model to a solver takes up to this many times as long as building it.
    handing_over: float = 1.0
    setting_up: int = 2  # So does turning it into a subproblem of the L-shaped method.
    # The L-shaped method leaves a stage when so many iterations have hardly raised the bound.
    patience: int = 10
    runners_up: int = 20  # Sitings that it tries once it has converged with the gap still open.
    first_rounding: int = 4  # The first of its iterations in a stage that gives a plan.
    # It asks for a cut at a cost that is too low by this share, so that one always comes.
    undercut: float = 1e-4
    rounding_every: int = 6  # Iterations of hedging between two plans.
    milp_seconds: float = 20.0  # The most for one subproblem of hedging.
    # The tangents of the proximal term are the square root of this apart, in MVA or MWh.
    proximal_tolerance: float = 1e-4


@dataclass(frozen=True)
class Tuning:
    run: Run = field(default_factory=Run)
    benders: Benders = field(default_factory=Benders)
    hedging: Hedging = field(default_factory=Hedging)
    milp: Milp = field(default_factory=Milp)
    planning: Planning = field(default_factory=Planning)
    scheduling: Scheduling = field(default_factory=Scheduling)
    screening: Screening = field(default_factory=Screening)
    timetabling: Timetabling = field(default_factory=Timetabling)
    improvement: Improvement = field(default_factory=Improvement)
    ac: Ac = field(default_factory=Ac)
    plain: Plain = field(default_factory=Plain)


TUNING = Tuning()
