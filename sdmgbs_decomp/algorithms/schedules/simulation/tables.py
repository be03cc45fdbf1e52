"""The arrays that the simulator reads and writes.

A **node** is one step of a bundle's scenario tree. The trunk's nodes come first, and then each
branch's, from the step at which its grid is back. The grid is the last block, and island 0.

A **permit** says what an element may do at a node. Any table of permits gives a switching that
keeps the rules, so a search may change them freely.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats

Records = Any  # A structured array. Compiled code reads its fields as attributes.
Permits = NDArray[np.int8]  # By node and element.
Starts = Annotated[Permits, "several"]
# The value, the steps that loads are dark after their deadlines, and the excess over limits in MWh.
Found = tuple[float, float, float]

# An island may pick up the block, the source may start, or the switch may synchronise.
CLOSE = 1
HOLD = 2  # It stays on, or closed.
# The grid may pick up the block. For a switch: it may pick a block up.
PICK_UP = 4
GRID_HOLD = 8
BY_ISLAND, BY_GRID = CLOSE | HOLD, PICK_UP | GRID_HOLD
ANY = BY_ISLAND | BY_GRID
# With secondary control, for a generator: it gives only what the batteries cannot.
BATTERIES_FIRST = PICK_UP

DARK, ON_GRID = -1, 0  # As a block's island.
OPEN, FORWARD, BACKWARD, SYNCHRONISED = range(4)  # How a switch came to be closed.

# What a live block adds to its island. The other load is that which can be switched on its own.
MW, CURTAILABLE_MW, VALUE, DEADLINES, OTHER_MW, OTHER_VALUE, OTHER_MVA = range(7)
# From here on, three columns for each island limit: on each phase, the sum over an island's blocks
# is at most its sources' rating. The first limit is on the side of the rating that loads lie on.
# The last columns are for the weak points, whose voltages limit what the grid can feed.
LIMITS = OTHER_MVA + 3


def _record(floats: str = "", whole: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = (floats, np.float64), (whole, np.int32), (flags, np.bool_)
    return np.dtype([(x, kind) for names, kind in kinds for x in names.split()], align=True)


# `first` is the first step of its own branch, and `offset` + a step the number of that node.
# From an `easy` node on, the grid can carry everything. A `given` one is history.
NODE = _record(
    "hours all_value all_deadlines",
    "parent step since_return first end offset",
    "easy given",
)
BLOCK = _record(whole="first_arc end_arc hops")  # `hops` counts the switches to a source.
ARC = _record(whole="switch neighbour how", flags="picks_up")  # From a neighbour into a block.
SWITCH = _record(whole="start end", flags="synchronises")
# A tank of fuel is a store too. An hour takes `idle` from it, and `rate` for each MW given.
# `stiffness` is the MW that a grid-forming source takes on for each Hz that frequency falls.
SOURCE = _record(
    "mva least_mw step_mw stiffness overshoot store full idle rate charge_rate a b c history",
    "block column reserve_column",
    "forming battery",
)

# `tripped`: it went off because a limit left no choice, and waits until its permit is renewed.
BLOCK_STATE = _record(whole="island age interruptions", flags="tripped")
SWITCH_STATE = _record(whole="how interruptions")
# Synchronising frees the frequency, so it is only known to lie between `lowest` and `highest`.
SOURCE_STATE = _record(
    "mw store lowest highest other_mw room_mw ramp_mw price spilt_mw",
    "interruptions",
    "on tripped",
)
TOTALS = _record("value deadlines excess", flags="settled")

# What a source can do in one step: in MW, and as the fall in frequency that droop needs for it.
# With secondary control, `mw` is its set-point and `share` its part of the island's spare rating.
REACH = _record("before low_mw high_mw least most sparing steady mw share", flags="exhausted")
ISLAND = _record(
    "stiffness before least most sparing steady ramp low_mw high_mw other_mw"
    " a b c overload short surplus",
    "sources weakest stiffest",
    "busy",
)
SPARE = _record("slack room_mw used mw")


class Rules(NamedTuple):
    """Frequencies are in Hz from the nominal one. The last three are in units of the value."""

    interruptions: int
    sheds: bool
    secondary: bool  # Whether the islands have secondary control.
    absorbs: bool  # Whether the other load may be counted on to take up a surplus.
    low_hz: float
    high_hz: float
    qss_low_hz: float
    qss_high_hz: float
    nadir_low_hz: float
    nadir_high_hz: float
    grid_mw: float
    grid_phase_mva: float
    cold: float  # The factor on a load that has just come on,
    surge_hours: float  # and the hours of its normal demand that the whole surge takes.
    typical_value: float  # Of one block for one step.
    excess_price: float  # For each MWh by which a limit is broken.
    deadline_price: float


class World(NamedTuple):
    """One bundle under one plan. Elements are the blocks, the switches, and then the sources."""

    rules: Rules
    nodes: Records
    draws: Floats  # By node, block, steps since it came on, and the columns above.
    allowed: Permits  # What damage, the clock and known limits leave.
    plain: Starts  # Simple ways to run the feeder, from which a search may copy parts.
    blocks: Records
    arcs: Records
    switches: Records
    sources: Records
    room: Floats  # At each weak point: what each source adds, and then what the grid has.
    order: NDArray[np.int32]  # The blocks, from the most wanted to the least.
    choices: NDArray[np.int32]  # The switches that synchronise, or lie on a loop.


class State(NamedTuple):
    """Each node has two rows, so that a trial need only rewrite the nodes that it changes."""

    blocks: Records
    switches: Records
    sources: Records
    totals: Records
    kept: NDArray[np.int32]  # By node, its row. One more stands for the time before the first.
    trial: NDArray[np.int32]
    changed: NDArray[np.bool_]
    # The rest is room to work in, as compiled code allocates nothing.
    loads: Floats
    reach: Records
    islands: Records
    spare: Records
    queue: NDArray[np.int32]
    feeder: NDArray[np.int32]
    fed: NDArray[np.int32]
    permits: Permits
    kept_permits: Permits
    best_permits: Permits
    touched: NDArray[np.bool_]


def state_for(world: World) -> State:
    (nodes, elements), blocks, sources = world.allowed.shape, len(world.blocks), len(world.sources)
    rows = 2 * nodes + 1
    return State(
        np.zeros((rows, blocks), BLOCK_STATE),
        np.zeros((rows, len(world.switches)), SWITCH_STATE),
        np.zeros((rows, sources), SOURCE_STATE),
        np.zeros(rows, TOTALS),
        np.arange(0, rows, 2, dtype=np.int32),
        np.arange(0, rows, 2, dtype=np.int32),
        np.zeros(nodes, np.bool_),
        np.zeros((sources + 1, world.draws.shape[-1])),
        np.zeros(sources, REACH),
        np.zeros(sources + 1, ISLAND),
        np.zeros((nodes + 1, sources), SPARE),
        np.zeros(blocks, np.int32),
        np.zeros(blocks, np.int32),
        np.zeros(blocks, np.int32),
        np.zeros((nodes, elements), np.int8),
        np.zeros((nodes, elements), np.int8),
        np.zeros((nodes, elements), np.int8),
        np.zeros(elements, np.bool_),
    )
