"""A bundle as the simulator sees it under any plan: its nodes, and what each block draws there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.schedules.simulation import limits, tables
from sdmgbs_decomp.algorithms.schedules.simulation.tables import LIMITS, OTHER_MVA, Records
from sdmgbs_decomp.algorithms.schedules.simulation.voltages import weak_points
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.clock import start_step
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import GRID, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.reach import first_running_step
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Columns
from sdmgbs_decomp.model.curves import Curves, at
from sdmgbs_decomp.model.draws import block_draws, section_of
from sdmgbs_decomp.physics.rating import drawn_q_per_p, rating_polygon

# In money, load after the outage has no value. This much makes a search restore it all the same.
_AFTER_OUTAGE = 0.003
# A side of the rating is a limit of its own if some block asks this much more of it than of the
# side that the loads lie on, as a share of what the block draws.
_OTHER_SIDE = 0.02
# Load on one phase raises the voltage of another. Counting on more than this share of that leads to
# switchings that only parts of loads could carry.
_HELP_OF_OTHER_PHASES = 0.25
# What a section's amounts are multiplied by.
_COLD, _WARM, _PV, _LIVE, _WORTH, _WARM_WORTH, _SURGE_WORTH = range(7)


class Tree(NamedTuple):
    nodes: Records
    draws: Floats
    paths: dict[str, Columns]  # By scenario, the node of each step.
    constant: float  # The value of what the grid brings back in any case.


class _Sections(NamedTuple):
    """A section goes live as one: a block, or a lateral of it whose fuse may blow."""

    heads: list[str | None]
    blocks: Columns
    amounts: Floats  # By section, multiplier and column.
    limits: slice  # The columns of the table of island limits.


def tree_of(case: Case, bundle: Bundle, shares: dict[str, float]) -> Tree:
    """`shares` weigh the scenarios' values."""
    paths, parts, count = {}, list[Records](), 0
    for scenario in bundle.members:
        clock = case.clock(scenario)
        first = clock.grid_step if parts else 0
        steps, nodes = np.arange(clock.steps), np.zeros(clock.steps - first, tables.NODE)
        paths[scenario.name] = path = np.where(steps < first, steps, count - first + steps)
        nodes["parent"], nodes["step"] = np.append(-1, path)[first:-1], steps[first:]
        nodes["since_return"], nodes["hours"] = steps[first:] - clock.grid_step, clock.hours[first:]
        nodes["first"], nodes["end"], nodes["offset"] = first, clock.steps, count - first
        parts.append(nodes)
        count += len(nodes)
    nodes, constant = np.concatenate(parts, dtype=tables.NODE), 0.0
    nodes["parent"][0] = count
    values = [tables.VALUE, tables.OTHER_VALUE]
    for scenario in bundle.members:
        own, path, share = _draws(case, scenario), paths[scenario.name], shares[scenario.name]
        if scenario is bundle.trunk:
            draws = np.zeros((count, *own.shape[1:]))
        own[..., values] = share * own[..., values] + draws[path][..., values]
        draws[path] = own
        back = Curves(case, scenario)["grid_back"].sum() * case.settings.prices.lost_load
        constant += share * _worth(case) * case.weighted_mw * back
    _add_totals(case, nodes, draws, paths)
    return Tree(nodes, draws, paths, float(constant))


def grid_ratings(case: Case) -> tuple[float, float]:
    """In all, and on one phase. On three wires the phases may differ more."""
    grid = case.settings.grid
    return float(grid.rating_mva), grid.rating_mva / (1 if grid.three_wire else 3)


def _add_totals(case: Case, nodes: Records, draws: Floats, paths: dict[str, Columns]) -> None:
    warm, (mw, phase_mva) = draws[:, :, -1].sum(axis=1), grid_ratings(case)
    nodes["all_value"] = warm[:, tables.VALUE] + warm[:, tables.OTHER_VALUE]
    nodes["all_deadlines"] = warm[:, tables.DEADLINES]
    by_phase = warm[:, OTHER_MVA:LIMITS] + warm[:, LIMITS : LIMITS + 3]
    fits = (warm[:, tables.MW] + warm[:, tables.OTHER_MW] <= mw) & (by_phase <= phase_mva).all(1)
    room = weak_points(case).room
    fits &= (warm[:, warm.shape[1] - len(room) :] <= room).all(axis=1)
    nodes["easy"] = nodes["since_return"] >= 0
    for path in paths.values():
        nodes["easy"][path] &= np.logical_and.accumulate(fits[path][::-1])[::-1]


def _worth(case: Case) -> float:
    return case.settings.prices.value_per_weighted_mwh * case.settings.horizon.step_hours


def _draws(case: Case, scenario: Scenario) -> Floats:
    """By step, block, age and column."""
    sections, steps = _sections(case), len(scenario.load_pu)
    curves, endless = Curves(case, scenario), Curves(case, scenario, endless=True)
    surges = len(case.settings.loads.cold_load_surge)
    ages = max(surges, 1) + 1

    @lru_cache
    def multipliers(head: str | None) -> Floats:
        found, surge = np.zeros((steps, ages, _SURGE_WORTH + 1)), np.zeros((steps, ages))
        for age in range(surges):
            surge[:, age] = curves[at(f"surge {age}", head)]
        counted = [x[at("grid_out", head)][:, None] for x in (curves, endless)]
        found[..., _WARM] = curves[at("load", head)][:, None]
        found[..., _COLD] = found[..., _WARM] + surge
        found[:, 1:, _PV] = curves[at("pv", head)][:, None]
        found[..., _LIVE] = curves[at("mended", head)][:, None]
        found[..., _WARM_WORTH] = np.maximum(counted[0], _AFTER_OUTAGE * counted[1])
        found[..., _SURGE_WORTH] = surge * case.values_surge
        found[..., _WORTH] = found[..., _WARM_WORTH] + found[..., _SURGE_WORTH]
        return found.reshape(steps * ages, -1)

    broken = scenario.damage.buses
    each = np.array([multipliers(x if x in broken else None) for x in sections.heads])
    summed = np.zeros((len(case.feeder.blocks) + 1, steps * ages, sections.amounts.shape[-1]))
    np.add.at(summed, sections.blocks, each @ sections.amounts)
    draws = summed.reshape(len(summed), steps, ages, -1).swapaxes(0, 1)
    for bus, due in due_steps(case, scenario).items():
        draws[
            due:, [*case.feeder.blocks].index(case.feeder.block_of(bus)), :, tables.DEADLINES
        ] += 1
    _add_by_age(case, scenario, draws[..., sections.limits])
    return np.asarray(draws)


def _add_by_age(case: Case, scenario: Scenario, columns: Floats) -> None:
    """The simulator takes a start for a pick-up. So a source is exempt only at its first chance."""
    feeder, clock, sections = case.feeder, case.clock(scenario), limits.island_limits(case).sections
    table = _island_limits(case)[[sections[block] for block in feeder.blocks]]
    picked_up = np.ones((len(columns), len(table), 1))
    picked_up[0] = 0
    for x in feeder.forming.values():
        ready = start_step(clock.step_minutes, x)
        first = first_running_step(case, clock, scenario.damage, x.bus, ready)
        picked_up[first : first + 1, [*feeder.blocks].index(feeder.block_of(x.bus))] = 0
    columns[:, :-1, 0] += picked_up * table[:, limits.NEW]
    columns[:, :-1, 1:] += table[:, None, limits.OLD]
    columns[:, -1] = limits.EXEMPT_MVA  # The grid.


@lru_cache(maxsize=4)
def _sections(case: Case) -> _Sections:
    """A load with a deadline comes on with its block, as a critical one does."""
    feeder, settings, worth = case.feeder, case.settings, _worth(case)
    number = {block: n for n, block in enumerate(feeder.blocks)}
    parts = {n: x for draw in block_draws(case).values() for n, x in draw.sections.items()}
    row = {name: n for n, name in enumerate(parts)}
    steady = np.array([x.steady_mva for x in parts.values()])
    pv = np.array([x.pv_mw for x in parts.values()]) * complex(1, settings.pv.q_per_p)
    loads = [*feeder.loads.values()]
    rows = np.array([row[section_of(feeder, x.bus)] for x in loads], dtype=int)
    drawn = np.array([x.drawn_mva for x in loads]).reshape(-1, 3)
    weighted = worth * np.array([x.weight * x.demand_mw.sum() for x in loads])
    bound = np.array([x.with_block or x.bus in feeder.deadlines for x in loads], dtype=bool)
    critical = np.zeros_like(steady)
    np.add.at(critical, rows[bound], drawn[bound])
    sides = _sides(case, np.vstack([critical + steady, steady]))

    def measured(mva: Complexes) -> Floats:
        return np.asarray(
            (mva[:, None] * sides.conj()[:, None]).real.reshape(len(mva), 3 * len(sides))
        )

    amounts = np.zeros((len(parts), _SURGE_WORTH + 1, LIMITS + 3 * len(sides)))
    for multiplier, mva in ((_COLD, critical), (_PV, -pv), (_LIVE, steady)):
        amounts[:, multiplier, tables.MW] = mva.real.sum(axis=1)
        amounts[:, multiplier, LIMITS:] = measured(mva)
    amounts[:, _PV, tables.CURTAILABLE_MW] = pv.real.sum(axis=1) * settings.pv.curtailment
    np.add.at(amounts[:, _WORTH, tables.VALUE], rows[bound], weighted[bound])
    rows, drawn, weighted = rows[~bound], drawn[~bound], weighted[~bound]
    np.add.at(amounts[:, _WARM, tables.OTHER_MW], rows, drawn.real.sum(axis=1))
    np.add.at(amounts[:, _WARM_WORTH, tables.OTHER_VALUE], rows, weighted)
    # It earns its surge whenever it comes on, so that must not favour waiting for the grid.
    np.add.at(amounts[:, _SURGE_WORTH, tables.VALUE], rows, weighted)
    np.add.at(amounts[:, _WARM, OTHER_MVA:LIMITS], rows, measured(drawn)[:, :3].clip(min=0))
    # At best, those loads and capacitors are on that lower the need.
    np.add.at(amounts[:, _WARM, LIMITS:], rows, measured(drawn).clip(max=0))
    for bank in feeder.switched_capacitors.values():
        relief = measured(-1j * bank.mvar[None])[0].clip(max=0)
        amounts[row[section_of(feeder, bank.bus)], _LIVE, LIMITS:] += relief
    table, first = _island_limits(case), amounts.shape[-1]
    further = np.zeros((*amounts.shape[:2], table.shape[-1]))
    further[:, [_COLD, _WARM, _PV, _LIVE]] = table[
        :, [limits.COLD, limits.WARM, limits.PV, limits.LIVE]
    ]
    amounts = np.concatenate([amounts, further, _falls(case, row)], axis=-1)
    blocks = np.array([number[x.block] for x in parts.values()])
    heads = [x.head for x in parts.values()]
    return _Sections(heads, blocks, amounts, slice(first, first + table.shape[-1]))


@lru_cache(maxsize=4)
def _island_limits(case: Case) -> Floats:
    """The simulator takes columns in threes, and holds each to the rating of one phase."""
    mva = limits.island_limits(case).mva
    return np.asarray(np.pad(mva, ((0, 0), (0, 0), (0, -mva.shape[-1] % 3))) / 3)


def _falls(case: Case, row: dict[str, int]) -> Floats:
    """At the weak points, by section and multiplier."""
    feeder, weak = case.feeder, weak_points(case)
    found = np.zeros((len(row), _SURGE_WORTH + 1, len(weak.room)))

    def add(bus: str, multiplier: int, fall: Floats) -> None:
        # What lies before the grid tie counts once the block behind that is live.
        tie = feeder.switches[feeder.grid_tie]
        first = tie.to_bus if tie.from_bus == feeder.supply_bus else tie.from_bus
        found[
            row[section_of(feeder, first if feeder.block_of(bus) == GRID else bus)], multiplier
        ] += fall

    def fall(bus: str, mva: Complexes) -> Floats:
        return np.asarray((weak.falls[bus] @ mva).real)

    helping = np.where(weak.too_high, 1, _HELP_OF_OTHER_PHASES)
    for bus, x in feeder.loads.items():
        if x.with_block or bus in feeder.deadlines:
            add(bus, _COLD, fall(bus, x.drawn_mva))
        else:
            add(bus, _WARM, helping * fall(bus, x.drawn_mva).clip(max=0))
    for bus, mw in feeder.pv_mw.items():
        own = fall(bus, -mw * complex(1, case.settings.pv.q_per_p))
        add(bus, _PV, own.clip(max=0) if case.settings.pv.curtailment else own)
    for bus, mva in feeder.shunt_mva.items():
        add(bus, _LIVE, fall(bus, mva))
    for bank in feeder.capacitors.values():
        own = fall(bank.bus, -1j * bank.mvar)
        add(bank.bus, _LIVE, own.clip(max=0) if bank.switched else own)
    for bus, own in weak.taps.items():
        add(bus, _LIVE, own)
    return found


def _sides(case: Case, mva: Complexes) -> Complexes:
    """Those of the rating polygon that some of these draws press on, the loads' side first."""
    sides, mva = np.array([complex(*x) for x in rating_polygon(case)]), mva.ravel()
    loaded = int(case.settings.pv.q_per_p < drawn_q_per_p(case))
    needs = (mva[:, None] * sides.conj()).real
    presses = needs.max(axis=1) - needs[:, loaded] > _OTHER_SIDE * np.abs(mva)
    return np.asarray(sides[[loaded, *np.unique(needs.argmax(axis=1)[presses])]])
