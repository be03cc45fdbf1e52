"""Off the grid, a fault anywhere in a device's zone must draw enough current to trip it."""

import pyomo.environ as pyo

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.model.faults import Demand, Feed, Route, fault_demands
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs

# Each route from a source to a block takes about three rows a step.
_MOST_ROUTES = 20_000
_MOST_COARSE_ROUTES = 600


def add_fault_currents(m: Block, data: Inputs) -> None:
    if not (data.case.settings.protection.enforce and (demands := _demands(data))):
        return
    steps, feeder = data.power_steps, data.case.feeder
    used = (x for demand in demands for x in demand.reaching)
    parts = (Route(x.source, x.switches[:n]) for x in used for n in range(len(x.switches) + 1))
    number = {route: n for n, route in enumerate(dict.fromkeys(parts))}
    routes, battery_pu = list(number), data.case.settings.battery.fault_current_pu
    per_unit = {
        name: battery_pu if name in data.space.sites else feeder.generators[x.key].fault_current_pu
        for name, x in data.sources.items()
    }
    enough = max(x.mva for x in demands)
    most = [min(per_unit[x] * data.sources[x].power_mva[1], enough) for x, _ in routes]
    m.fault_mva = pyo.Var(range(len(routes)), steps, bounds=lambda _, n, t: (0, most[n]))
    m.fault_is_fed = pyo.Var(range(len(demands)), steps, bounds=(0, 1))

    @m.Constraint(steps, range(len(routes)))
    def fault_limit_of_source(_: Block, t: int, n: int) -> Expr:
        name, switches = routes[n]
        if switches:
            return m.fault_mva[n, t] <= m.fault_mva[number[Route(name, switches[:-1])], t]
        return m.fault_mva[n, t] <= per_unit[name] * data.sources[name].running_mva(m, t)

    @m.Constraint(steps, [n for n, x in enumerate(routes) if x.switches])
    def fault_if_conducting(_: Block, t: int, n: int) -> Expr:
        return m.fault_mva[n, t] <= most[n] * m.conducting[routes[n].switches[-1], t]

    feeding = [(n, k) for n, x in enumerate(demands) for k in range(len(x.feeding))]

    @m.Constraint(steps, feeding)
    def fault_fed_off_grid(_: Block, t: int, n: int, k: int) -> Expr:
        name, switches = demands[n].feeding[k]
        # The coarse model knows only whether any island is on the grid.
        tied = m.conducting[feeder.grid_tie, t] if data.detail.coarse else m.on_grid[name, t]
        opened = sum(1 - m.conducting[switch, t] for switch in switches)
        return m.fault_is_fed[n, t] >= data.sources[name].running(m, t) - opened - tied

    @m.Constraint(steps, range(len(demands)))
    def fault_current(_: Block, t: int, n: int) -> Expr:
        given = sum(m.fault_mva[number[route], t] for route in demands[n].reaching)
        return given >= demands[n].mva * m.fault_is_fed[n, t]


def _demands(data: Inputs) -> list[Demand]:
    """Leaving them out only relaxes, so a model that gives a bound does so if they are too many."""
    case, given = data.case, data.space.proportional
    # A model of many plans without voltages has one bus for all of its block's.
    stands_in = not given and data.detail.lazy_limits is None

    def others(name: str, block: str) -> tuple[str, ...]:
        if not (stands_in and name in data.space.sites):
            return ()
        return tuple(x for x in case.candidate_buses if case.feeder.block_of(x) == block)

    feeds = tuple(
        Feed(name, x.bus, tuple(bus for bus in others(name, x.block) if bus != x.bus))
        for name, x in data.sources.items()
    )
    most = _MOST_COARSE_ROUTES if data.detail.coarse and not given else _MOST_ROUTES
    if (demands := fault_demands(case, feeds, most)) is None and given:
        cause = (
            f"the feeder's loops give the sources over {most:,} ways to its blocks, which is too "
            "many to enforce; take spare switches out of service, or set it to false"
        )
        raise bad_input(case.folder / "case.toml", "key protection.enforce", cause)
    return demands or []
