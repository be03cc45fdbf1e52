"""Battery output, rating and stored energy. The paper's (27) and (28)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.components.forming import set_points
from sdmgbs_decomp.model.decisions import Decision, Role
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level
from sdmgbs_decomp.results.schedule import BatteryTrace


class Batteries(Component):
    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        sites, steps, sides = data.space.sites, data.power_steps, data.rating_sides
        phased = [] if data.detail.lumped else data.sites

        def within(share: float) -> Expr:
            return lambda _, bus, *__: (
                -share * sites[bus].power_mva[1],
                share * sites[bus].power_mva[1],
            )

        # The sizes of a battery that takes part: with load shedding any, and else one that started.
        m.running_mva = pyo.Var(data.sites, bounds=lambda _, bus: (0, sites[bus].power_mva[1]))
        m.running_mwh = pyo.Var(data.sites, bounds=lambda _, bus: (0, sites[bus].energy_mwh[1]))
        m.battery_mw = pyo.Var(phased, range(3), steps, bounds=within(1 / 3))
        m.battery_mvar = pyo.Var(phased, range(3), steps, bounds=within(1 / 3))
        m.output_mw = pyo.Var(data.sites, steps, bounds=within(1))
        m.stored_energy_mwh = pyo.Var(
            data.sites, steps, bounds=lambda _, bus, t: (0, sites[bus].energy_mwh[1])
        )
        _add_running_sizes(m, plan, data)

        @m.Constraint(phased, range(3), steps, range(len(sides)))
        def battery_rating(_: Block, bus: str, phase: int, t: int, side: int) -> Expr:
            a, b = sides[side]
            apparent = a * m.battery_mw[bus, phase, t] + b * m.battery_mvar[bus, phase, t]
            return apparent <= data.sources[bus].running_mva(m, t) / 3

        @m.Constraint(phased if data.boxes_outputs else [], range(3), steps, [0, 1], [1, -1])
        def battery_box(_: Block, bus: str, phase: int, t: int, reactive: int, sign: int) -> Expr:
            power = (m.battery_mvar if reactive else m.battery_mw)[bus, phase, t]
            return sign * power <= sites[bus].power_mva[1] / 3 * data.sources[bus].running(m, t)

        signs = [1, -1] if data.case.sheds else [1]

        @m.Constraint(data.sites if data.detail.lumped else [], steps, signs)
        def output_rating(_: Block, bus: str, t: int, sign: int) -> Expr:
            return sign * m.output_mw[bus, t] <= data.sources[bus].running_mva(m, t)

        @m.Constraint(phased, steps)
        def three_phase_output(_: Block, bus: str, t: int) -> Expr:
            return m.output_mw[bus, t] == sum(m.battery_mw[bus, phase, t] for phase in range(3))

        _add_energy(m, data)

    def decisions(self, data: Inputs) -> Iterator[Decision]:
        """A battery goes by its block, as a search may move it to another bus."""
        keys = [(data.case.feeder.block_of(bus),) for bus in data.sites]
        yield Decision("online", Role.SOURCE, [*keys], "online" if data.case.sheds else "started")

    def injections(self, data: Inputs) -> Iterator[Injected]:
        for bus in data.sites:
            for phase, unit in enumerate(np.eye(3)):
                yield Injection("battery_mw", (bus, phase)), bus, unit
                yield Injection("battery_mvar", (bus, phase)), bus, 1j * unit

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        return sum(m.output_mw[bus, t] for bus in data.sites_in[block])

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        return -sum(data.sources[bus].running_mva(m, t) for bus in data.sites_in[block]) / 3

    def read(self, solved: Solved) -> dict[str, Any]:
        return {"batteries": {x: _trace(solved, site) for site, x in enumerate(solved.data.sites)}}


def _add_running_sizes(m: Block, plan: Block, data: Inputs) -> None:
    sites = data.space.sites

    def product(size: str, part: Expr, on: Expr, bus: str, side: bool, upper: int) -> Expr:
        """One of the four rows that make `part` the size times `on`."""
        value = part if side else getattr(plan, size)[bus] - part
        limit = getattr(sites[bus], size)[upper] * (on if side else plan.built[bus] - on)
        return value <= limit if upper else value >= limit

    @m.Constraint(data.sites, ["power_mva", "energy_mwh"], [True, False], [0, 1])
    def running_size(_: Block, bus: str, size: str, side: bool, upper: int) -> Expr:
        part = (m.running_mva if size == "power_mva" else m.running_mwh)[bus]
        if data.case.sheds:
            return part == getattr(plan, size)[bus] if side and upper else pyo.Constraint.Skip
        return product(size, part, m.started[bus], bus, side, upper)

    if data.case.sheds:
        m.online_mva = pyo.Var(
            data.sites, data.power_steps, bounds=lambda _, bus, t: (0, sites[bus].power_mva[1])
        )

        @m.Constraint(data.sites, data.power_steps, [True, False], [0, 1])
        def online_rating(_: Block, bus: str, t: int, side: bool, upper: int) -> Expr:
            return product("power_mva", m.online_mva[bus, t], m.online[bus, t], bus, side, upper)


def _add_energy(m: Block, data: Inputs) -> None:
    """`charging_mw` may exceed the charging power, which would burn energy.

    That only relaxes the model: a schedule's state of charge is worked out from its output.
    """
    soc, steps, most = data.case.settings.battery, data.power_steps, data.battery_mva
    if not soc.lossless:
        m.charging_mw = pyo.Var(data.sites, steps, bounds=(0, most))

        @m.Constraint(data.sites, steps, [0, 1])
        def charging(_: Block, bus: str, t: int, upper: int) -> Expr:
            discharging = m.output_mw[bus, t] + m.charging_mw[bus, t]
            both = discharging + m.charging_mw[bus, t]
            return both <= data.sources[bus].running_mva(m, t) if upper else discharging >= 0

    # Burning pays only where power has nowhere else to go. The MILPs behind a bound rule it out.
    surplus = data.case.feeder.pv_mw and not data.case.settings.pv.curtailment
    surplus = surplus or any(x.min_load_share for x in data.case.feeder.generators.values())
    if surplus and data.detail.single_loads and not soc.lossless:
        m.is_charging = pyo.Var(data.sites, steps, within=pyo.Binary)

        @m.Constraint(data.sites, steps, [0, 1])
        def one_direction(_: Block, bus: str, t: int, charges: int) -> Expr:
            if charges:
                return m.charging_mw[bus, t] <= most * m.is_charging[bus, t]
            return m.output_mw[bus, t] + m.charging_mw[bus, t] <= most * (1 - m.is_charging[bus, t])

    def drawn_mw(bus: str, t: int) -> Expr:
        if soc.lossless:
            return m.output_mw[bus, t]
        lost = (1 / soc.discharge_efficiency - soc.charge_efficiency) * m.charging_mw[bus, t]
        return m.output_mw[bus, t] / soc.discharge_efficiency + lost

    if not data.case.timing.even:
        reach = -most, 2 * most / soc.discharge_efficiency
        add_level(
            m, data, ("drawn_level", "drawn_energy"), data.sites, {"length": drawn_mw}, reach, steps
        )

    @m.Constraint(data.sites, steps)
    def energy_balance(_: Block, bus: str, t: int) -> Expr:
        before = m.stored_energy_mwh[bus, t - 1] if t else soc.soc_start * m.running_mwh[bus]
        drawn = drawn_mw(bus, t) if data.case.timing.even else m.drawn_level[bus, t]
        return m.stored_energy_mwh[bus, t] == before - data.case.settings.horizon.step_hours * drawn

    @m.Constraint(data.sites, steps, [0, 1])
    def state_of_charge(_: Block, bus: str, t: int, upper: int) -> Expr:
        stored, capacity = m.stored_energy_mwh[bus, t], m.running_mwh[bus]
        return stored <= soc.soc_max * capacity if upper else stored >= soc.soc_min * capacity


def _trace(solved: Solved, site: int) -> BatteryTrace:
    data, steps = solved.data, len(solved.hours)
    limits, bus = data.case.settings.battery, data.sites[site]
    online = as_mask(solved.decisions["online"].get(data.sources[bus].block, ()), steps)
    rating, capacity = (solved.values(name)[site] for name in ("power_mva", "energy_mwh"))
    p_mw, q_mvar = (
        (online * solved.values(name)[3 * site : 3 * site + 3]).T
        for name in ("battery_mw", "battery_mvar")
    )
    output = p_mw.sum(axis=1)
    drawn = np.maximum(output / limits.discharge_efficiency, output * limits.charge_efficiency)
    soc = limits.soc_start - (drawn * solved.hours).cumsum() / capacity
    held = set_points(solved, bus, online, output, rating)
    return BatteryTrace(online=online, p_mw=p_mw, q_mvar=q_mvar, soc=soc, **held)
