"""Generators: their output, least load and fuel. The paper has none.

A grid-forming one is also a source, as a battery is. A grid-following one is switched like a load,
and feeds the phases of its bus alike.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import Generator
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.components.forming import set_points
from sdmgbs_decomp.model.decisions import Decision, Role
from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level
from sdmgbs_decomp.model.on_off import add_history
from sdmgbs_decomp.model.sources import source_name
from sdmgbs_decomp.results.schedule import GeneratorTrace


def on_variable(generator: Generator) -> str:
    return "generator_on" if generator.grid_forming else "follower_on"


def _on(m: Block, generator: Generator, t: int) -> Expr:
    return getattr(m, on_variable(generator))[generator.name, t]


def _followers(data: Inputs) -> list[str]:
    return [name for name, x in data.case.feeder.generators.items() if not x.grid_forming]


def _poles(data: Inputs) -> list[tuple[str, int]]:
    feeder = data.case.feeder
    return [(n, ph) for n, x in feeder.generators.items() for ph in feeder.buses[x.bus].phases]


def _phase_mva(data: Inputs, generator: Generator) -> float:
    return generator.rating_mva / len(data.case.feeder.buses[generator.bus].phases)


class Generators(Component):
    def declare_starts(self, m: Block, data: Inputs) -> None:
        forming = list(data.case.feeder.forming)
        m.generator_on = pyo.Var(forming, data.steps, within=pyo.Binary, doc=LASTING)
        if forming and data.case.sheds:
            add_history(m, data, "generator_on", forming, "")

        @m.Constraint([] if data.case.sheds else forming, data.steps)
        def runs_throughout(_: Block, name: str, t: int) -> Expr:
            if t <= data.sources[source_name(name)].ready:
                return pyo.Constraint.Skip
            return m.generator_on[name, t] == m.generator_on[name, t - 1]

    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        feeder, steps, followers = data.case.feeder, data.power_steps, _followers(data)
        units = feeder.generators
        m.follower_on = pyo.Var(followers, data.steps, within=pyo.Binary, doc=LASTING)
        m.generator_output_mw = pyo.Var(
            list(units), steps, bounds=lambda _, name, t: (0, units[name].rating_mva)
        )
        if followers:
            add_history(m, data, "follower_on", followers, "follower_stays_on")

        @m.Constraint(followers, data.steps)
        def follower_on_live_block(_: Block, name: str, t: int) -> Expr:
            return m.follower_on[name, t] <= m.block_live[feeder.block_of(units[name].bus), t]

        @m.Constraint(list(units), steps, [0, 1])
        def generator_range(_: Block, name: str, t: int, upper: int) -> Expr:
            output, rating = m.generator_output_mw[name, t], units[name].rating_mva
            limit = (1 if upper else units[name].min_load_share) * rating * _on(m, units[name], t)
            return output <= limit if upper else output >= limit

        _add_phases(m, data)
        _add_fuel(m, data)

    def decisions(self, data: Inputs) -> Iterator[Decision]:
        if forming := data.case.feeder.forming:
            yield Decision("generator_on", Role.SOURCE, [(name,) for name in forming])
        if followers := _followers(data):
            yield Decision("follower_on", Role.AID, [(name,) for name in followers])

    def injections(self, data: Inputs) -> Iterator[Injected]:
        for name, phase in _poles(data):
            bus, unit = data.case.feeder.generators[name].bus, np.eye(3)[phase]
            yield Injection("generator_mw", (name, phase)), bus, unit
            yield Injection("generator_mvar", (name, phase)), bus, 1j * unit

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        return sum(m.generator_output_mw[x.name, t] for x in data.generators_in[block])

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        buses = data.case.feeder.buses
        here = (x for x in data.generators_in[block] if phase in buses[x.bus].phases)
        return -sum(_phase_mva(data, x) * _on(m, x, t) for x in here)

    def read(self, solved: Solved) -> dict[str, Any]:
        units = solved.data.case.feeder.generators
        return {"generators": {name: _trace(solved, x) for name, x in units.items()}}


def _add_phases(m: Block, data: Inputs) -> None:
    feeder, steps, sides = data.case.feeder, data.power_steps, data.rating_sides
    units, poles = feeder.generators, [] if data.detail.lumped else _poles(data)

    def within(_: Block, name: str, *__: int) -> tuple[float, float]:
        return -_phase_mva(data, units[name]), _phase_mva(data, units[name])

    m.generator_mw = pyo.Var(poles, steps, bounds=within)
    m.generator_mvar = pyo.Var(poles, steps, bounds=within)
    first = {name: feeder.buses[x.bus].phases[0] for name, x in units.items()}
    alike = [(name, ph) for name, ph in poles if ph != first[name] and name not in feeder.forming]

    @m.Constraint([pole for pole in poles if pole not in alike], steps, range(len(sides)))
    def generator_rating(_: Block, name: str, phase: int, t: int, side: int) -> Expr:
        a, b = sides[side]
        apparent = a * m.generator_mw[name, phase, t] + b * m.generator_mvar[name, phase, t]
        return apparent <= _phase_mva(data, units[name]) * _on(m, units[name], t)

    @m.Constraint(poles if data.boxes_outputs else [], steps, [0, 1], [1, -1])
    def generator_box(_: Block, name: str, phase: int, t: int, reactive: int, sign: int) -> Expr:
        power = (m.generator_mvar if reactive else m.generator_mw)[name, phase, t]
        return sign * power <= _phase_mva(data, units[name]) * _on(m, units[name], t)

    @m.Constraint(list(units) if poles else [], steps)
    def generator_total(_: Block, name: str, t: int) -> Expr:
        phases = feeder.buses[units[name].bus].phases
        return m.generator_output_mw[name, t] == sum(m.generator_mw[name, x, t] for x in phases)

    @m.Constraint(alike, steps, [0, 1])
    def follower_balanced(_: Block, name: str, phase: int, t: int, reactive: int) -> Expr:
        power = m.generator_mvar if reactive else m.generator_mw
        return power[name, phase, t] == power[name, first[name], t]


def _add_fuel(m: Block, data: Inputs) -> None:
    """Fuel is counted in tankfuls, which keeps the rows' numbers near those of the others."""
    units, steps = data.case.feeder.generators, data.power_steps
    limited = [name for name, x in units.items() if x.can_run_dry]
    tank = {name: max(units[name].fuel_litres, 1) for name in limited}
    m.fuel_used = pyo.Var(
        limited, steps, bounds=lambda _, name, t: (0, units[name].fuel_litres / tank[name])
    )

    def per_hour(name: str, t: int) -> Expr:
        x, output = units[name], m.generator_output_mw[name, t]
        return (x.idle_litres_per_hour * _on(m, x, t) + 1000 * x.litres_per_kwh * output) / tank[
            name
        ]

    if uneven := limited and not data.case.timing.even:
        reach = 0, 1 / data.case.settings.horizon.step_hours
        add_level(
            m, data, ("fuel_level", "fuel_burnt"), limited, {"length": per_hour}, reach, steps
        )

    @m.Constraint(limited, steps)
    def fuel_balance(_: Block, name: str, t: int) -> Expr:
        before = m.fuel_used[name, t - 1] if t else 0
        burnt = m.fuel_level[name, t] if uneven else per_hour(name, t)
        return m.fuel_used[name, t] == before + data.case.settings.horizon.step_hours * burnt


def _trace(solved: Solved, generator: Generator) -> GeneratorTrace:
    name, steps, data = generator.name, len(solved.hours), solved.data
    online = as_mask(solved.decisions[on_variable(generator)].get(name, ()), steps)
    p_mw, q_mvar = np.zeros((2, steps, 3))
    for row, (owner, phase) in enumerate(_poles(data)):
        if owner == name:
            p_mw[:, phase] = online * solved.values("generator_mw")[row]
            q_mvar[:, phase] = online * solved.values("generator_mvar")[row]
    output = p_mw.sum(axis=1)
    nominal = np.full(steps, data.case.settings.frequency.nominal_hz)
    held = dict.fromkeys(("frequency_hz", "qss_hz", "nadir_hz"), nominal)
    held |= dict.fromkeys(("voltage_pu", "rocof_hz_per_s"), np.zeros(steps))
    if generator.grid_forming:
        held = set_points(solved, source_name(name), online, output, generator.rating_mva)
    litres = generator.idle_litres_per_hour * online + 1000 * generator.litres_per_kwh * output
    used = (litres * solved.hours).cumsum()
    return GeneratorTrace(online=online, p_mw=p_mw, q_mvar=q_mvar, fuel_used_litres=used, **held)
