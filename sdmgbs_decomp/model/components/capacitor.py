"""Capacitors. A switched one is operated like a non-critical load; the paper has none."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.components.shunt import bus_live
from sdmgbs_decomp.model.decisions import Decision, Role
from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import add_history


class Capacitors(Component):
    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        feeder, names = data.case.feeder, data.capacitors
        m.capacitor_on = pyo.Var(names, data.steps, within=pyo.Binary, doc=LASTING)

        @m.Constraint(names, data.steps)
        def capacitor_on_live_block(_: Block, name: str, t: int) -> Expr:
            block = feeder.block_of(feeder.capacitors[name].bus)
            return m.capacitor_on[name, t] <= m.block_live[block, t]

        add_history(m, data, "capacitor_on", names, "capacitor_stays_on")

    def decisions(self, data: Inputs) -> Iterator[Decision]:
        feeder = data.case.feeder
        if blocks := [feeder.block_of(feeder.capacitors[name].bus) for name in data.capacitors]:
            yield Decision(
                "capacitor_on", Role.AID, [(x,) for x in data.capacitors], follows=blocks
            )

    def injections(self, data: Inputs) -> Iterator[Injected]:
        feeder = data.case.feeder
        for name, bank in feeder.capacitors.items():
            on = Injection("capacitor_on", (name,)) if bank.switched else bus_live(feeder, bank.bus)
            yield on, bank.bus, 1j * bank.mvar

    def read(self, solved: Solved) -> dict[str, Any]:
        return {"capacitor_on": solved.decisions["capacitor_on"]}
