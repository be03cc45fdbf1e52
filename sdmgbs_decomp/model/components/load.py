"""Loads with cold-load pick-up. The paper's (9) and (10)."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.series import as_mask, as_series
from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.decisions import Decision, Role
from sdmgbs_decomp.model.draws import Demand, Section, heads, section_of
from sdmgbs_decomp.model.grouping import load_groups
from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level
from sdmgbs_decomp.model.on_off import OnOff, add_history

# With more switched loads than this, a search leaves each one on until its surge has passed.
_MOST_WITH_AGES = 12


class Loads(Component):
    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        feeder, steps, loads = data.case.feeder, data.steps, list(data.non_critical)
        # A block's merged loads stand for any choice among them, so they must be divisible.
        domain = pyo.UnitInterval if data.detail.coarse else pyo.Binary
        m.load_on = pyo.Var(loads, steps, within=domain, doc=LASTING)

        @m.Constraint(loads, steps)
        def load_on_live_block(_: Block, bus: str, t: int) -> Expr:
            return m.load_on[bus, t] <= m.block_live[feeder.block_of(bus), t]

        add_history(m, data, "load_on", loads, "load_stays_on")
        blocks = list(feeder.blocks)
        exact = data.detail.coarse or data.detail.single_loads or len(loads) <= _MOST_WITH_AGES
        cold = _cold(m, data, "block_live", blocks, True)
        parts = data.sections(lambda x: x.with_block.total_mw)
        own = {x: partial(_of_block, term, parts) for x, term in cold.items()}
        names = "critical_level", "critical_demand"
        add_level(m, data, names, list(parts), own, places=heads(parts))
        cold = _cold(m, data, "load_on", loads, exact)
        add_level(m, data, ("non_critical_level", "non_critical_demand"), loads, cold)
        picked, first = OnOff(m, "picked_up"), 1 + sum(data.case.settings.loads.cold_load_surge[:1])
        add_level(
            m,
            data,
            ("pickup_level", "pickup_demand"),
            [(p.switch, p.source) for p in data.pickups if p.switch not in data.spurs],
            {"load": lambda switch, block, t: first * picked.rises(switch, block, t) if t else 0},
        )

    def decisions(self, data: Inputs) -> Iterator[Decision]:
        loads, groups = data.case.feeder.loads, data.load_groups.items()
        shares = [
            [loads[bus].demand_mw.sum() / data.non_critical[key].total_mw for bus in buses]
            for key, buses in groups
            if data.detail.coarse
        ]
        keys = [*data.load_groups.values()]
        yield Decision("load_on", Role.LOAD, [*keys], shares=shares if data.detail.coarse else None)

    def injections(self, data: Inputs) -> Iterator[Injected]:
        feeder = data.case.feeder
        group = {
            bus: key for key, buses in load_groups(feeder, data.grain).items() for bus in buses
        }
        for bus, load in feeder.loads.items():
            if load.with_block:
                yield Injection("critical_level", (section_of(feeder, bus),)), bus, -load.drawn_mva
            else:
                yield Injection("non_critical_level", (group[bus],)), bus, -load.drawn_mva

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        per_mw = 1 + data.case.settings.network.loss_allowance
        drawn = sum(per_mw * float(x.mw.sum()) * level for x, level in _critical(m, data, block, t))
        for key in data.non_critical_in[block]:
            drawn += per_mw * data.non_critical[key].total_mw * m.non_critical_level[key, t]
        return -drawn

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        draw, side = data.draws[block], data.loaded_sides[phase]
        need = sum(x.whole(side) * level for x, level in _critical(m, data, block, t))
        if not data.detail.coarse:
            for key in data.non_critical_in[block]:
                need += data.non_critical[key].whole(side) * m.non_critical_level[key, t]
        # At best, those merged loads are on that lower the need.
        elif relief := data.surge * data.peak_curves[0][t] * draw.loads.most(-side):
            need -= float(relief) * m.block_live[block, t]
        return need

    def read(self, solved: Solved) -> dict[str, Any]:
        feeder, live = solved.data.case.feeder, solved.decisions.live
        blocks = {
            bus: feeder.block_of(bus) for bus, load in feeder.loads.items() if load.with_block
        }
        critical = {bus: live[block] for bus, block in blocks.items() if block in live}
        steps = np.arange(len(solved.hours))
        for bus in critical.keys() & solved.mended.keys():
            critical[bus] = as_series(
                as_mask(critical[bus], len(steps)) & (steps >= solved.mended[bus])
            )
        on = {bus: series for bus, series in critical.items() if series}
        return {"restored": on | solved.decisions["load_on"]}


def _of_block(term: Callable[..., Expr], parts: dict[str, Section], part: str, t: int) -> Expr:
    return term(parts[part].block, t)


def _critical(m: Block, data: Inputs, block: str, t: int) -> Iterator[tuple[Demand, Expr]]:
    for name, section in data.draws[block].sections.items():
        if (name, t) in m.critical_level:
            yield section.with_block, m.critical_level[name, t]


def _cold(
    m: Block, data: Inputs, name: str, keys: list[str], exact: bool
) -> dict[str, Callable[..., Expr]]:
    """The terms of the level of loads that are on while this variable is."""
    surges, state = data.case.settings.loads.cold_load_surge, OnOff(m, name)
    if data.case.timing.even and not (data.case.sheds or data.case.feeder.lateral_of):
        # A load's multiple of normal demand changes by these amounts from its pick-up on.
        changes = [b - a for a, b in pairwise([0.0, *(1 + surge for surge in surges), 1.0])]
        return {
            "load": lambda key, t: pyo.quicksum(
                x * state.on[key, t - age] for age, x in enumerate(changes[: t + 1])
            )
        }
    ages = range(1, len(surges) if data.case.sheds and exact else 1)
    still = pyo.Var(
        keys, ages, data.steps, bounds=lambda _, k, age, t: (0, int(t >= age)), doc=LASTING
    )
    m.add_component(f"{name}_cold", still)

    def of_age(age: int, key: str, t: int) -> Expr:
        """It came on so many steps ago, and has been on since."""
        if age in ages:
            return still[key, age, t]
        return state.rises(key, t - age) if t >= age else 0

    def ageing(_: Block, key: str, age: int, t: int, upper: int) -> Expr:
        younger = of_age(age - 1, key, t - 1)
        if upper:
            return still[key, age, t] <= younger
        return still[key, age, t] >= younger - state.falls(key, t)

    def while_on(_: Block, key: str, t: int) -> Expr:
        return sum(of_age(age, key, t) for age in range(len(surges))) <= state.on[key, t]

    if data.case.sheds and len(surges) > 1:
        ageing_rows = pyo.Constraint(keys, ages, data.steps[1:], [0, 1], rule=ageing)
        m.add_component(f"{name}_ages", ageing_rows)
        m.add_component(f"{name}_cold_while_on", pyo.Constraint(keys, data.steps, rule=while_on))
    surging = {f"surge {age}": partial(of_age, age) for age in range(len(surges))}
    return {"load": lambda key, t: state.on[key, t], **surging}
