"""Frequency security and droop sharing. The paper's (5)-(7), (21)-(23) and (29).

The rules divide by a battery's rating S, so the variable is S times the deviation from nominal
frequency. That keeps every limit linear while S is still a decision.
"""

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.components.battery import running, running_mva
from sdmgbs_decomp.model.constraints.islands import linked_blocks
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import OnOff
from sdmgbs_decomp.physics.frequency import frequency_gains


def add_frequency(m: Block, data: Inputs) -> None:
    limits, steps, signs = data.case.settings.frequency, data.power_steps, [1, -1]
    gains = frequency_gains(data.case.settings.controller, limits.nominal_hz)
    most_mva = {bus: site.power_mva[1] for bus, site in data.space.sites.items()}
    largest_step = min(limits.rocof_max_hz_per_s / gains.rocof_hz_per_s, 2.0)

    def room(low_hz: float, high_hz: float) -> dict[int, float]:
        return {1: high_hz - limits.nominal_hz, -1: limits.nominal_hz - low_hz}

    band = room(limits.min_hz, limits.max_hz)
    indices = {
        "qss": (gains.qss_hz, room(limits.qss_min_hz, limits.qss_max_hz)),
        "nadir": (gains.nadir_hz, room(limits.nadir_min_hz, limits.nadir_max_hz)),
    }

    def step_mw(bus: str, t: int) -> Expr:
        return m.output_mw[bus, t] - (m.output_mw[bus, t - 1] if t else 0)

    def stopping_mva(bus: str, t: int) -> Expr:
        """No limit applies to a battery at the step at which it stops."""
        return most_mva[bus] * OnOff(m, "online").falls(bus, t) if data.case.sheds else 0

    @m.Constraint(data.sites, steps, signs)
    def rocof_limit(_: Block, bus: str, t: int, sign: int) -> Expr:
        return sign * step_mw(bus, t) <= largest_step * running_mva(m, data, bus, t) + stopping_mva(
            bus, t
        )

    # Until a first synchronisation, frequency falls in proportion to output. The rows below imply
    # this, but it also holds, and is tighter, where they are relaxed or left out.
    sustained = indices["qss"][1][-1] / gains.qss_hz

    @m.Constraint(data.sites, steps if sustained < 1 else [])
    def output_before_synchronising(_: Block, bus: str, t: int) -> Expr:
        earlier = sum(m.synchronised[switch, t - 1] for switch in data.sync_switches) if t else 0
        earlier = m.synchronisations["so far", t - 1] if t and data.case.sheds else earlier
        waived = (1 - sustained) * most_mva[bus] * earlier
        return m.output_mw[bus, t] <= sustained * running_mva(m, data, bus, t) + waived

    if data.detail.coarse:
        return

    m.deviation_mva_hz = pyo.Var(
        data.sites,
        steps,
        bounds=lambda _, bus, t: (-band[-1] * most_mva[bus], band[1] * most_mva[bus]),
    )

    def response(bus: str, t: int, gain_hz: float) -> Expr:
        return (m.deviation_mva_hz[bus, t - 1] if t else 0) - gain_hz * step_mw(bus, t)

    @m.Constraint(data.sites, steps, signs)
    def frequency_limit(_: Block, bus: str, t: int, sign: int) -> Expr:
        return sign * m.deviation_mva_hz[bus, t] <= band[sign] * running_mva(m, data, bus, t)

    @m.Constraint(list(indices), data.sites, steps, signs)
    def transient_limit(_: Block, index: str, bus: str, t: int, sign: int) -> Expr:
        gain_hz, allowed = indices[index]
        excess_hz = band[sign] + gain_hz * largest_step - allowed[sign]
        if excess_hz <= 0:
            return pyo.Constraint.Skip  # The two limits above already imply it.
        waived = excess_hz * most_mva[bus] * m.on_grid[bus, t]
        waived += (band[sign] + gain_hz) * stopping_mva(bus, t)
        return (
            sign * response(bus, t, gain_hz)
            <= allowed[sign] * running_mva(m, data, bus, t) + waived
        )

    @m.Constraint(data.sites, steps, signs)
    def droop(_: Block, bus: str, t: int, sign: int) -> Expr:
        moved = m.deviation_mva_hz[bus, t] - response(bus, t, gains.qss_hz)
        reset_hz = band[sign] + indices["qss"][1][-sign]
        grid_hz = band[1] + band[-1] + gains.qss_hz * largest_step
        free_hz = reset_hz * m.in_synchronisation[bus, t] + grid_hz * m.on_grid[bus, t]
        return sign * moved <= most_mva[bus] * free_hz + (
            band[-sign] + gains.qss_hz
        ) * stopping_mva(bus, t)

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

    @m.Constraint(data.sites, steps[1:], [1, -1], [0] if space.proportional else [0, 1])
    def battery_follows_island(_: Block, bus: str, t: int, sign: int, upper: int) -> Expr:
        corner_mva = space.sites[bus].power_mva[upper]
        rating, started = running_mva(m, data, bus, t), running(m, data, bus, t)
        product = corner_mva * m.island_hz[feeder.block_of(bus), t]
        if not space.proportional:
            corner_hz = -sign * band[-sign] if upper else sign * band[sign]
            product += corner_hz * (rating - corner_mva * started)
        slack = half_tolerance * rating + corner_mva * reach[-sign] * (1 - started)
        return sign * (m.deviation_mva_hz[bus, t] - product) <= slack


def _add_nominal_on_grid(m: Block, data: Inputs, band: dict[int, float]) -> None:
    """An island that leaves the grid starts from the nominal frequency, and from no other."""
    steps, feeder = data.power_steps, data.case.feeder
    m.tied = pyo.Var(linked_blocks(data), steps, bounds=lambda _, x, t: (int(x == GRID), 1))

    @m.Constraint(data.links, steps, [1, -1])
    def on_grid_together(_: Block, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.tied[block, t] for block in data.ends[switch])
        return sign * (start - end) <= 1 - m.closed[switch, t]

    @m.Constraint(data.sites, steps, [1, -1])
    def nominal_on_grid(_: Block, bus: str, t: int, sign: int) -> Expr:
        most = band[sign] * data.space.sites[bus].power_mva[1]
        return sign * m.deviation_mva_hz[bus, t] <= most * (1 - m.tied[feeder.block_of(bus), t])
