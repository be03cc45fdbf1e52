"""Battery output, rating and stored energy. The paper's (27) and (28)."""

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


def add_storage(m: Block, plan: Block, data: Inputs) -> None:
    settings, sites, steps = data.case.settings, data.space.sites, data.power_steps
    soc, sides = settings.battery, data.rating_sides
    phased = [] if data.detail.lumped else data.sites

    def within(share: float) -> Expr:
        return lambda _, bus, *__: (
            -share * sites[bus].power_mva[1],
            share * sites[bus].power_mva[1],
        )

    # The sizes of a battery that started; zero for one that stays off.
    m.running_mva = pyo.Var(data.sites, bounds=lambda _, bus: (0, sites[bus].power_mva[1]))
    m.running_mwh = pyo.Var(data.sites, bounds=lambda _, bus: (0, sites[bus].energy_mwh[1]))
    m.battery_mw = pyo.Var(phased, range(3), steps, bounds=within(1 / 3))
    m.battery_mvar = pyo.Var(phased, range(3), steps, bounds=within(1 / 3))
    m.output_mw = pyo.Var(data.sites, steps, bounds=within(1))
    m.stored_energy_mwh = pyo.Var(
        data.sites, steps, bounds=lambda _, bus, t: (0, sites[bus].energy_mwh[1])
    )

    @m.Constraint(data.sites, ["power_mva", "energy_mwh"], [True, False], [0, 1])
    def running_size(_: Block, bus: str, size: str, on: bool, upper: int) -> Expr:
        running = (m.running_mva if size == "power_mva" else m.running_mwh)[bus]
        part = running if on else getattr(plan, size)[bus] - running
        share = m.started[bus] if on else plan.built[bus] - m.started[bus]
        limit = getattr(sites[bus], size)[upper] * share
        return part <= limit if upper else part >= limit

    @m.Constraint(phased, range(3), steps, range(len(sides)))
    def battery_rating(_: Block, bus: str, phase: int, t: int, side: int) -> Expr:
        a, b = sides[side]
        apparent = a * m.battery_mw[bus, phase, t] + b * m.battery_mvar[bus, phase, t]
        return apparent <= m.running_mva[bus] / 3

    @m.Constraint(data.sites if data.detail.lumped else [], steps)
    def output_rating(_: Block, bus: str, t: int) -> Expr:
        return m.output_mw[bus, t] <= m.running_mva[bus]

    @m.Constraint(phased, steps)
    def three_phase_output(_: Block, bus: str, t: int) -> Expr:
        return m.output_mw[bus, t] == sum(m.battery_mw[bus, phase, t] for phase in range(3))

    @m.Constraint(data.sites, steps)
    def energy_balance(_: Block, bus: str, t: int) -> Expr:
        before = m.stored_energy_mwh[bus, t - 1] if t else soc.soc_start * m.running_mwh[bus]
        used = settings.horizon.step_hours * m.output_mw[bus, t]
        return m.stored_energy_mwh[bus, t] == before - used

    @m.Constraint(data.sites, steps, [0, 1])
    def state_of_charge(_: Block, bus: str, t: int, upper: int) -> Expr:
        stored, capacity = m.stored_energy_mwh[bus, t], m.running_mwh[bus]
        return stored <= soc.soc_max * capacity if upper else stored >= soc.soc_min * capacity
