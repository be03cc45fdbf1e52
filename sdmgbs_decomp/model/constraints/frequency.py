"""Frequency security and droop sharing. The paper's (5)-(7), (21)-(23) and (29).

The rules divide by a source's rating S, so the variable is S times the deviation from nominal
frequency. That keeps every limit linear while S is still a decision.
"""

from functools import cache

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.model.constraints.islands import linked_blocks
from sdmgbs_decomp.model.constraints.secondary import add_secondary_control, largest_share
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import OnOff
from sdmgbs_decomp.physics.frequency import frequency_gains


def largest_step(data: Inputs, controller: ControllerSettings) -> float:
    """The most that a source's output can change in one step, as a share of its rating.

    With secondary control, it is the most that the source takes of a rise in its island's load.
    """
    if data.secondary_control:
        return largest_share(data, controller, 1)
    limits = data.case.settings.frequency
    gain = frequency_gains(controller, limits.nominal_hz).rocof_hz_per_s
    return min(limits.rocof_max_hz_per_s / gain, 2.0)


def sustained_share(data: Inputs, controller: ControllerSettings) -> float:
    """The share of its rating at which a source's frequency has drooped to the limit."""
    if data.secondary_control:
        return 1.0
    limits = data.case.settings.frequency
    gain = frequency_gains(controller, limits.nominal_hz).qss_hz
    return (limits.nominal_hz - limits.qss_min_hz) / gain


def add_frequency(m: Block, data: Inputs) -> None:
    (add_secondary_control if data.secondary_control else _add_droop)(m, data)


def _add_droop(m: Block, data: Inputs) -> None:
    limits, steps, signs = data.case.settings.frequency, data.power_steps, [1, -1]
    sources, names = data.sources, list(data.sources)
    gains = {name: frequency_gains(x.controller, limits.nominal_hz) for name, x in sources.items()}
    most_mva = {name: x.power_mva[1] for name, x in sources.items()}
    step_share = {name: largest_step(data, x.controller) for name, x in sources.items()}

    def room(low_hz: float, high_hz: float) -> dict[int, float]:
        return {1: high_hz - limits.nominal_hz, -1: limits.nominal_hz - low_hz}

    band = room(limits.min_hz, limits.max_hz)
    indices = {
        "qss": room(limits.qss_min_hz, limits.qss_max_hz),
        "nadir": room(limits.nadir_min_hz, limits.nadir_max_hz),
    }

    def step_mw(name: str, t: int) -> Expr:
        return sources[name].output_mw(m, t) - (sources[name].output_mw(m, t - 1) if t else 0)

    def stopping_mva(name: str, t: int) -> Expr:
        """No limit applies to a source at the step at which it stops."""
        x = sources[name]
        return most_mva[name] * OnOff(m, x.on).falls(x.key, t) if data.case.sheds else 0

    @m.Constraint(names, steps, signs)
    def rocof_limit(_: Block, name: str, t: int, sign: int) -> Expr:
        allowed = step_share[name] * sources[name].running_mva(m, t)
        return sign * step_mw(name, t) <= allowed + stopping_mva(name, t)

    # Until a first synchronisation, frequency falls in proportion to output. The rows below imply
    # this, but it also holds, and is tighter, where they are relaxed or left out.
    sustained = {name: sustained_share(data, x.controller) for name, x in sources.items()}

    @cache
    def synchronised_before(t: int) -> Expr:
        if t and data.case.sheds:
            return m.synchronisations["so far", t - 1]
        return sum(m.synchronised[switch, t - 1] for switch in data.sync_switches) if t else 0

    @m.Constraint([name for name in names if sustained[name] < 1], steps)
    def output_before_synchronising(_: Block, name: str, t: int) -> Expr:
        x, waived = sources[name], (1 - sustained[name]) * most_mva[name] * synchronised_before(t)
        return x.output_mw(m, t) <= sustained[name] * x.running_mva(m, t) + waived

    if data.detail.coarse:
        return

    m.deviation_mva_hz = pyo.Var(
        names, steps, bounds=lambda _, x, t: (-band[-1] * most_mva[x], band[1] * most_mva[x])
    )

    def response(name: str, t: int, gain_hz: float) -> Expr:
        return (m.deviation_mva_hz[name, t - 1] if t else 0) - gain_hz * step_mw(name, t)

    @m.Constraint(names, steps, signs)
    def frequency_limit(_: Block, name: str, t: int, sign: int) -> Expr:
        return sign * m.deviation_mva_hz[name, t] <= band[sign] * sources[name].running_mva(m, t)

    @m.Constraint(list(indices), names, steps, signs)
    def transient_limit(_: Block, index: str, name: str, t: int, sign: int) -> Expr:
        gain_hz, allowed = getattr(gains[name], f"{index}_hz"), indices[index][sign]
        excess_hz = band[sign] + gain_hz * step_share[name] - allowed
        if excess_hz <= 0:
            return pyo.Constraint.Skip  # The two limits above already imply it.
        waived = excess_hz * most_mva[name] * m.on_grid[name, t]
        waived += (band[sign] + gain_hz) * stopping_mva(name, t)
        rating = sources[name].running_mva(m, t)
        return sign * response(name, t, gain_hz) <= allowed * rating + waived

    @m.Constraint(names, steps, signs)
    def droop(_: Block, name: str, t: int, sign: int) -> Expr:
        gain_hz = gains[name].qss_hz
        moved = m.deviation_mva_hz[name, t] - response(name, t, gain_hz)
        reset_hz = band[sign] + indices["qss"][-sign]
        grid_hz = band[1] + band[-1] + gain_hz * step_share[name]
        free_hz = reset_hz * m.in_synchronisation[name, t] + grid_hz * m.on_grid[name, t]
        stopping = (band[-sign] + gain_hz) * stopping_mva(name, t)
        return sign * moved <= most_mva[name] * free_hz + stopping

    _add_shared_frequency(m, data, band)
    if data.case.sheds:
        _add_nominal_on_grid(m, data, band)


def _add_shared_frequency(m: Block, data: Inputs, band: dict[int, float]) -> None:
    """One island, one frequency. That multiplies a rating by a frequency.

    With ratings in fixed proportion, `island_hz` absorbs their common factor and the rule is exact.
    Otherwise the product is relaxed to its McCormick envelope.
    """
    steps, feeder, space = data.power_steps, data.case.feeder, data.space
    half_tolerance = data.case.settings.switching.sync_frequency_tolerance_hz / 2
    widest = max((x.power_mva[1] / x.power_mva[0] for x in space.sites.values()), default=1)
    reach = {sign: hz * (widest if space.proportional else 1) for sign, hz in band.items()}
    m.island_hz = pyo.Var(
        linked_blocks(data),
        steps,
        bounds=lambda _, block, t: (0, 0) if block == GRID else (-reach[-1], reach[1]),
    )

    @m.Constraint(data.links, steps[1:], [1, -1])
    def one_frequency_per_island(_: Block, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.island_hz[block, t] for block in data.ends[switch])
        return sign * (start - end) <= (reach[1] + reach[-1]) * (1 - m.closed[switch, t])

    # Only the sources of one block can be in one island at the first step.
    shared, corners = steps[not feeder.forming :], [0] if space.proportional else [0, 1]

    @m.Constraint(list(data.sources), shared, [1, -1], corners)
    def battery_follows_island(_: Block, name: str, t: int, sign: int, upper: int) -> Expr:
        x = data.sources[name]
        corner_mva, rating, started = x.power_mva[upper], x.running_mva(m, t), x.running(m, t)
        product = corner_mva * m.island_hz[x.block, t]
        if not space.proportional:
            corner_hz = -sign * band[-sign] if upper else sign * band[sign]
            product += corner_hz * (rating - corner_mva * started)
        slack = half_tolerance * rating + corner_mva * reach[-sign] * (1 - started)
        return sign * (m.deviation_mva_hz[name, t] - product) <= slack


def _add_nominal_on_grid(m: Block, data: Inputs, band: dict[int, float]) -> None:
    """An island that leaves the grid starts from the nominal frequency, and from no other."""
    steps = data.power_steps
    m.tied = pyo.Var(linked_blocks(data), steps, bounds=lambda _, x, t: (int(x == GRID), 1))

    @m.Constraint(data.links, steps, [1, -1])
    def on_grid_together(_: Block, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.tied[block, t] for block in data.ends[switch])
        return sign * (start - end) <= 1 - m.closed[switch, t]

    @m.Constraint(list(data.sources), steps, [1, -1])
    def nominal_on_grid(_: Block, name: str, t: int, sign: int) -> Expr:
        x = data.sources[name]
        most = band[sign] * x.power_mva[1]
        return sign * m.deviation_mva_hz[name, t] <= most * (1 - m.tied[x.block, t])
