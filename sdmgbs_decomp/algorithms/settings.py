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
    baseline_looseness: float = 6.0  # Of its tolerance, where the case demands a battery.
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
    # All plans in one MILP. With so few binaries, it goes before the slower cuts;
    most_binaries_to_go_first: int = 600
    one_piece_seconds: float = 15.0  # it then begins with so long, and otherwise as a region does.
    most_binaries_in_one_piece: int = 3000  # With more, it is not solved.
    # With more blocks times steps, summed over the scenarios, it is not even built.
    most_block_steps_in_one_piece: int = 600
    narrowest_region: float = 1e-5  # As a share of a size: a narrower range is not split.


@dataclass(frozen=True)
class Planning:
    """The search for plans."""

    rough_gap: float = 0.01  # A first plan is held to no smaller gap than this.
    clusters: int = 16  # With over twice as many bundles, plans are judged on about this many.
    # In loads and blocks, times the steps of that sample: the most for which every candidate is
    # sized by LP, and the most for which the incumbent is.
    most_cells_at_once: int = 30_000
    most_cells_for_sizing: int = 120_000
    most_sizing_rounds: int = 60  # Of cuts, for one set of sizes.
    most_catalogue_rounds: int = 12  # Of further cuts, at sizes that can be ordered.
    most_live_lps: int = 32  # A rank with more scenarios keeps only their bases between rounds.
    bus_scenarios: int = 4  # The scenarios that a bus is judged by.
    bus_trials: int = 8  # Buses tried for a whole plan in each of two rounds.
    least_bus_trials: int = 2  # The fewest for one battery.


@dataclass(frozen=True)
class Scheduling:
    """The search for schedules. A tolerance is the value that one of them may give away."""

    effort: float = 8.0  # Of the simulator, in moves for each block and step.
    # With load shedding: the switching is dived for only if it has at most this many binaries.
    most_binaries_to_dive: int = 100
    window_binaries: int = 300  # The most that are free in one window of a MILP.
    last_resort_seconds: float = 30.0  # For the MILP on a scenario in which all else has failed.
    exact_solves: int = 10  # LP solves in a dive, once it has a solution.
    # A dive is set aside when it falls this many tolerances behind the best waiting node.
    plunge: int = 15
    # The share of the tolerance that may go to rounding all remaining loads down at once.
    rounding_share: float = 0.25
    work_per_doubling: int = 40_000  # Of that share, in rows times LP solves.
    most_roundings: int = 8  # With load shedding, the LPs that this may take.
    # In tolerances: what the network may take from a schedule before wider searches are tried.
    large_loss: int = 20


@dataclass(frozen=True)
class Improvement:
    """The second look at schedules that are far from their own bounds."""

    time_share: float = 0.1  # The most of a time limit that is kept for it.
    most_schedules: int = 32  # The furthest are searched for again,
    most_milps: int = 8  # and the furthest after that go to the MILP solver,
    milp_seconds: float = 3.0  # for so long each.
    effort: float = 24.0  # Of the simulator.
    most_rows_for_simplex: int = 25_000  # A larger coarse LP gets the interior-point method.


@dataclass(frozen=True)
class Ac:
    """The correction for OpenDSS."""

    most_rounds: int = 30  # Of corrections to one schedule.
    # What a scenario's search may give away, as a share of the objective, at the least.
    search_tolerance: float = 3e-4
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
    improvement: Improvement = field(default_factory=Improvement)
    ac: Ac = field(default_factory=Ac)
    plain: Plain = field(default_factory=Plain)


TUNING = Tuning()
