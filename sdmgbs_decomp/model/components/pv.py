"""Grid-following PV, which produces from the step after its block goes live. The paper's (30)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.draws import heads, section_of
from sdmgbs_decomp.model.grouping import pv_groups
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level
from sdmgbs_decomp.model.on_off import OnOff

_NEGLIGIBLE_MW = 1e-9


class Pv(Component):
    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        feeder, (_, peak_pv), live = data.case.feeder, data.peak_curves, OnOff(m, "block_live")
        parts = data.sections(lambda x: x.pv_mw.any())
        terms = {"pv": lambda part, t: live.stays(parts[part].block, t)}
        add_level(m, data, ("pv_level", "pv_output"), list(parts), terms, places=heads(parts))
        m.pv_curtailed = pyo.Var(
            list(data.curtailable),
            data.power_steps,
            bounds=lambda _, bus, t: (0, float(peak_pv[t])),
        )

        @m.Constraint(list(data.curtailable), data.power_steps)
        def curtail_what_is_produced(_: Block, bus: str, t: int) -> Expr:
            return m.pv_curtailed[bus, t] <= m.pv_level[section_of(feeder, bus), t]

    def injections(self, data: Inputs) -> Iterator[Injected]:
        feeder, settings = data.case.feeder, data.case.settings.pv
        group = {bus: key for key, buses in pv_groups(feeder, data.grain).items() for bus in buses}
        for bus, installed in feeder.pv_mw.items():
            mva = installed * complex(1, settings.q_per_p)
            yield Injection("pv_level", (section_of(feeder, bus),)), bus, mva
            if settings.curtailment:
                yield Injection("pv_curtailed", (group[bus],)), bus, -mva

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        supplied = sum(float(mw.sum()) * level for mw, level in _installed(m, data, block, t))
        for key in data.curtailable_in[block]:
            supplied -= data.curtailable_mw[key] * m.pv_curtailed[key, t]
        return supplied

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        parts = _installed(m, data, block, t)
        return sum(-data.pv_relief * float(mw[phase]) * level for mw, level in parts)

    def read(self, solved: Solved) -> dict[str, Any]:
        data, curtailed = solved.data, {}
        levels = solved.values("pv_curtailed")
        for buses, level in zip(data.curtailable.values(), levels, strict=True):
            for bus in buses:
                if (mw := level * data.case.feeder.pv_mw[bus].sum()).max() > _NEGLIGIBLE_MW:
                    curtailed[bus] = np.where(mw > _NEGLIGIBLE_MW, mw, 0)
        return {"curtailed_mw": curtailed}


def _installed(m: Block, data: Inputs, block: str, t: int) -> Iterator[tuple[Floats, Expr]]:
    for name, section in data.draws[block].sections.items():
        if (name, t) in m.pv_level:
            yield section.pv_mw, m.pv_level[name, t]
