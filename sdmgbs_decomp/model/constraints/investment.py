"""First stage: siting, sizing and switch upgrades. The paper's (11)-(15)."""

import math

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.inputs import Block, Expr
from sdmgbs_decomp.model.scope import PlanSpace


def add_investment(plan: Block, case: Case, space: PlanSpace) -> None:
    """Checkpoints store plan vectors, so the order of the variables is part of their format."""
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
    ordered = _add_catalogue(plan, case, space)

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

    if not case.feeder.generators:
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
        _add_switch_count(plan, case, space)

    def bought(variable: Expr) -> Expr:
        return pyo.quicksum(variable[bus] for bus in buses if bus not in case.owned)

    sizes = prices.price_per_mva * bought(plan.power_mva)
    sizes += prices.price_per_mwh * bought(plan.energy_mwh)
    plan.investment = pyo.Expression(
        expr=prices.price_per_battery * bought(plan.built)
        + (ordered if case.products else sizes)
        + (prices.price_per_sync_switch or 0) * switches
    )
    # A creator may add to `investment`, and the budget is not for that.
    if prices.most_investment < math.inf and not is_constant(capital := plan.investment.expr):
        plan.capital_budget = pyo.Constraint(expr=capital <= prices.most_investment)


def _add_switch_count(plan: Block, case: Case, space: PlanSpace) -> None:
    """One for each battery but the first, and up to one for each further block with a generator."""
    feeder = case.feeder
    batteries, switches = (pyo.quicksum(x.values()) for x in (plan.built, plan.sync_switch))
    if not (space.sites and feeder.generators):
        if space.sites:
            plan.sync_switch_count = pyo.Constraint(expr=switches == batteries - 1)
        return
    formed = {feeder.block_of(x.bus) for x in feeder.forming.values()}
    apart = sum(x for bus, x in plan.built.items() if feeder.block_of(bus) not in formed)
    most = [apart + len(formed) - 1] if formed else [batteries - x for x in plan.built.values()]
    rules = [switches >= batteries - 1, *(switches <= x for x in most)]
    rules = [rule for rule in rules if rule is not True]
    plan.sync_switch_count = pyo.Constraint(range(len(rules)), rule=lambda _, n: rules[n])


def catalogue_keys(case: Case, space: PlanSpace) -> list[tuple[str, str]]:
    """Each site whose order is open, with each product that it can take."""
    sites = [bus for bus, x in space.sites.items() if bus not in case.owned and x.order is None]
    return [(bus, name) for bus in sites for name, x in case.products.items() if x.units]


def _add_catalogue(plan: Block, case: Case, space: PlanSpace) -> Expr:
    """A site takes a whole number of one product. Returns the price of them all."""
    keys, products = catalogue_keys(case, space), case.products
    plan.product = pyo.Var(keys, within=pyo.Binary)
    plan.units = pyo.Var(
        keys, within=pyo.Integers, bounds=lambda _, bus, name: (0, products[name].units[-1])
    )

    @plan.Constraint(keys, [0, -1])
    def units_of_product(_: Block, bus: str, name: str, end: int) -> Expr:
        units, limit = plan.units[bus, name], products[name].units[end] * plan.product[bus, name]
        return units <= limit if end else units >= limit

    @plan.Constraint(
        list(dict.fromkeys(bus for bus, _ in keys)), ["built", "power_mva", "energy_mwh"]
    )
    def whole_units(_: Block, bus: str, size: str) -> Expr:
        names = [name for name in products if (bus, name) in plan.units]
        if size == "built":
            return plan.built[bus] == sum(plan.product[bus, name] for name in names)
        parts = (getattr(products[name], size) * plan.units[bus, name] for name in names)
        return getattr(plan, size)[bus] == sum(parts)

    given = [(*x.order, plan.built[bus]) for bus, x in space.sites.items() if x.order]
    price = sum(products[name].price * units * built for name, units, built in given)
    price += sum(products[name].price * plan.units[bus, name] for bus, name in keys)
    return case.settings.prices.per_catalogue_price * price


def plan_variables(plan: Block) -> list[Expr]:
    """The non-anticipative variables, in the order of a plan vector."""
    return list(plan.component_data_objects(pyo.Var))


def plan_keys(plan: Block) -> list[tuple[str, ...]]:
    """For each of those, its name and then its index."""
    named = ((x.parent_component().local_name, x.index()) for x in plan_variables(plan))
    return [(name, *at) if isinstance(at, tuple) else (name, at) for name, at in named]
