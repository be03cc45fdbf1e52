"""The value of restored energy. The paper's (16), and the price of a missed deadline."""

import pyomo.environ as pyo

from sdmgbs_decomp.model.draws import heads
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level


def add_value(m: Block, data: Inputs) -> None:
    case, steps, prices = data.case, data.steps, data.case.settings.prices
    parts = data.sections(lambda x: x.with_block.total_mw)
    demands = {("critical", name): x.with_block for name, x in parts.items()}
    demands |= {("other", key): x for key, x in data.non_critical.items()}

    def on(kind: str, key: str, t: int) -> Expr:
        return m.load_on[key, t] if kind == "other" else m.block_live[parts[key].block, t]

    keys, places = list(demands), {("critical", name): x for name, x in heads(parts).items()}
    names = "served_level", "served_demand"
    add_level(m, data, names, [] if case.values_surge else keys, {"grid_out": on}, places=places)
    # A compiled program has no constant term, so the load that the grid brings back has a column.
    m.all_load = pyo.Var(
        ["all"] if prices.lost_load or case.feeder.deadlines else [], bounds=(1, 1)
    )
    returned = {"grid_back": lambda key, _: m.all_load[key]}
    add_level(m, data, ("returned_level", "returned_demand"), ["all"] * prices.lost_load, returned)

    def counted(kind: str, key: str, t: int) -> Expr:
        cold = m.non_critical_level if kind == "other" else m.critical_level
        return cold[key, t] if case.values_surge else m.served_level[kind, key, t]

    weighted = pyo.quicksum(
        x.weighted_mw * counted(*key, t) for key, x in demands.items() for t in steps
    )
    weighted += case.weighted_mw * pyo.quicksum(m.returned_level.values())
    m.restored_value = pyo.Expression(
        expr=prices.value_per_weighted_mwh * case.settings.horizon.step_hours * weighted
    )


def add_lateness(m: Block, data: Inputs) -> Expr:
    """The cost of loads that are dark after their deadlines. No plan is accepted with any."""
    feeder = data.case.feeder

    def dark(bus: str, t: int) -> Expr:
        critical, block = feeder.loads[bus].with_block, feeder.block_of(bus)
        return m.all_load["all"] - (m.block_live[block, t] if critical else m.load_on[bus, t])

    if not (buses := {bus: bus for bus in feeder.deadlines}):
        return 0
    add_level(m, data, ("late_level", "deadline"), list(buses), {"due": dark}, places=buses)
    return pyo.quicksum(m.late_level.values())
