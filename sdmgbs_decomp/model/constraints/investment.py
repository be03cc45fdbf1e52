"""First stage: siting, sizing and switch upgrades. The paper's (11)-(15)."""

import pyomo.environ as pyo

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.inputs import Block, Expr
from sdmgbs_decomp.model.scope import PlanSpace


def add_investment(plan: Block, case: Case, space: PlanSpace) -> None:
    prices, sites = case.settings.prices, space.sites
    buses = list(sites)
    in_block: dict[str, list[str]] = {}
    for bus in buses:
        in_block.setdefault(case.feeder.block_of(bus), []).append(bus)
    least = {
        b: int(b in case.owned or (space.settled and len(rivals) == 1))
        for rivals in in_block.values()
        for b in rivals
    }

    plan.built = pyo.Var(buses, within=pyo.Binary, bounds={bus: (least[bus], 1) for bus in buses})
    plan.power_mva = pyo.Var(
        buses,
        bounds={bus: (least[bus] * s.power_mva[0], s.power_mva[1]) for bus, s in sites.items()},
    )
    plan.energy_mwh = pyo.Var(
        buses,
        bounds={bus: (least[bus] * s.energy_mwh[0], s.energy_mwh[1]) for bus, s in sites.items()},
    )
    plan.sync_switch = pyo.Var(
        space.sync_switches, within=pyo.Binary, bounds=(int(space.settled), 1)
    )
    batteries, switches = (pyo.quicksum(x.values()) for x in (plan.built, plan.sync_switch))

    @plan.Constraint(buses, ["power_mva", "energy_mwh"], [0, 1])
    def unit_size(_: Block, bus: str, size: str, upper: int) -> Expr:
        value, limit = getattr(plan, size)[bus], getattr(sites[bus], size)[upper] * plan.built[bus]
        return value <= limit if upper else value >= limit

    @plan.Constraint(list(in_block))
    def one_battery_per_block(_: Block, block: str) -> Expr:
        built = pyo.quicksum(plan.built[bus] for bus in in_block[block])
        return built == 1 if space.settled else built <= 1

    @plan.Constraint(buses[1:] if space.proportional else [])
    def ratings_in_proportion(_: Block, bus: str) -> Expr:
        ratio = sites[bus].power_mva[0] / sites[buses[0]].power_mva[0]
        return plan.power_mva[bus] == ratio * plan.power_mva[buses[0]]

    def unless_empty(rule: Expr) -> Expr:
        """The plan of buying nothing has no variables."""
        return pyo.Constraint(expr=rule if buses else pyo.Constraint.Skip)

    plan.at_least_one_battery = unless_empty(batteries >= 1)
    plan.power_budget = unless_empty(
        pyo.quicksum(plan.power_mva.values()) <= case.budget("power_mva")
    )
    plan.energy_budget = unless_empty(
        pyo.quicksum(plan.energy_mwh.values()) <= case.budget("energy_mwh")
    )
    # A given plan may have lost a switch that is out of service.
    damaged = space.settled and case.feeder.out_of_service.switches
    if prices.price_per_sync_switch is None and not damaged:
        plan.sync_switch_count = unless_empty(switches == batteries - 1)

    def bought(variable: Expr) -> Expr:
        return pyo.quicksum(variable[bus] for bus in buses if bus not in case.owned)

    plan.investment = pyo.Expression(
        expr=prices.price_per_battery * bought(plan.built)
        + prices.price_per_mva * bought(plan.power_mva)
        + prices.price_per_mwh * bought(plan.energy_mwh)
        + (prices.price_per_sync_switch or 0) * switches
    )


def plan_variables(plan: Block) -> list[Expr]:
    """The non-anticipative variables, in the order of a plan vector: built, MVA, MWh, upgraded."""
    return list(plan.component_data_objects(pyo.Var))
