"""An imported case against the engine's own solution of the circuit as the script defines it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, PHASES, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.errors import listed
from sdmgbs_decomp.importing.accuracy import exact_voltages, linear_flow, share_on
from sdmgbs_decomp.importing.daily_check import daily_differences
from sdmgbs_decomp.importing.plant import Plant
from sdmgbs_decomp.importing.preparation import SOURCES
from sdmgbs_decomp.importing.solutions import Solution
from sdmgbs_decomp.importing.survey import Survey

# The first three are shares of the load. They leave room for loads that depend on the voltage.
SOURCE_KW = 0.03
SOURCE_KVAR = 0.05
BLOCK_KW = 0.05
VOLTAGE_PU = 0.01

_LEAST_KW = 0.01
_NAMES = 5


def reconcile(case: Case, found: Survey) -> list[str]:
    """A sentence for each way in which they differ."""
    scripted = found.scripted
    if (solution := scripted.snapshot) is None:
        return ["the script as it stands has no solution in OpenDSS, so nothing was compared."]
    differences = []
    if scripted.tripped:
        names = listed(scripted.tripped, _NAMES)
        differences.append(f"the case has closed what trips in OpenDSS's solution: {names}.")
    loads, pv = _as_scripted(case, found, solution)
    exact = exact_voltages(case, found, solution)
    live = {bus for bus, pu in zip(found.nodes, exact, strict=True) if not np.isnan(pu).all()}
    # An open switch of the tree stands in for a further source that feeds its far side.
    tree = found.tree.edges(data="span")
    closed = [x.name for _, far, x in tree if x.is_switch and (x.closed or far in live)]
    net = {bus: loads.get(bus, 0) - pv.get(bus, 0) for bus in loads.keys() | pv.keys()}
    allowance = case.settings.network
    losses = complex(allowance.loss_allowance, allowance.reactive_loss_allowance)
    drawn = {bus: np.asarray(mva + losses * np.real(mva)) for bus, mva in net.items()}
    linear = linear_flow(case, found, solution, drawn, closed)
    return [
        *differences,
        *_source(case, found, solution, loads, pv, linear),
        *_blocks(case, found, solution, loads),
        *_voltages(case, linear, exact),
        *daily_differences(case, found, live),
    ]


def _as_scripted(
    case: Case, found: Survey, solution: Solution
) -> tuple[dict[str, Complexes], dict[str, Complexes]]:
    """The case's loads and all its generation in MVA, at the level of a snapshot."""
    demands, connected = found.scripted.demands.by_load, found.connected
    loads: dict[str, Complexes] = {}
    for bus, load in case.feeder.loads.items():
        own = [(x, connected.supplied[x]) for x in connected.members[bus] if x.kind == "load"]
        snapshot = sum(demands[x.name].snapshot_kva * part for x, part in own)
        level = complex(snapshot / sum(x.kva * part for x, part in own))
        loads[bus] = np.asarray(level * (load.demand_mw + 1j * load.demand_mvar))
    pv: dict[str, Complexes] = {}
    for bus, mw in case.feeder.pv_mw.items():
        kva = -sum(solution.drawn_kva[x.name] for x in connected.members[bus] if x.kind != "load")
        pv[bus] = np.asarray(kva / 1000 * mw / mw.sum(), dtype=complex)
    for unit in _kept(case, found):
        share = np.isin(range(3), case.feeder.buses[unit.bus].phases)
        mva = -solution.drawn_kva[unit.name] / 1000 * share / share.sum()
        pv[unit.bus] = pv.get(unit.bus, 0) + mva
    return loads, pv


def _kept(case: Case, found: Survey) -> list[Plant]:
    generators = case.feeder.generators
    return [x for x in found.plant if (x.bus in case.owned if x.stores else x.label in generators)]


def _source(
    case: Case,
    found: Survey,
    solution: Solution,
    loads: dict[str, Complexes],
    pv: dict[str, Complexes],
    linear: Floats,
) -> Iterator[str]:
    """The linear model has no losses, so those of the engine's branches are added to it."""
    feeder, drawn = case.feeder, solution.drawn_kva
    squared = dict(zip(feeder.buses, np.nan_to_num(linear) ** 2, strict=True))
    load_kva = complex(1000 * np.sum([*loads.values()]))
    ours: complex = load_kva - 1000 * complex(np.sum([*pv.values()]))
    ours += sum(drawn[name] for name in {x.name for x in found.elements.values() if x.in_series})
    for bus, mva in feeder.shunt_mva.items():
        ours += complex((1000 * mva - found.connected.branch_kva[bus]) @ squared[bus])
    for name, bank in feeder.capacitors.items():
        ours -= 1000j * float(bank.mvar @ squared[bank.bus]) * share_on(solution, found, name)
    theirs = -sum(kva for name, kva in drawn.items() if name.startswith("vsource."))
    excess, size = (ours - theirs), abs(load_kva)
    if abs(excess.real) > SOURCE_KW * size or abs(excess.imag) > SOURCE_KVAR * size:
        kinds = tuple(f"{kind}." for kind in SOURCES if kind != "vsource")
        kept = {x.name for x in _kept(case, found)} | {x.name for x in found.connected.supplied}
        others = -sum(
            kva
            for name, kva in drawn.items()
            if name.startswith(kinds) or (name.startswith("load.") and kva.real < 0)
            if name not in kept
        )
        cause = f", where generation that the case leaves out gives {_power(others)}"
        yield (
            f"the source supplies {_power(ours)} in the case, but {_power(theirs)} in OpenDSS"
            f"{cause * (abs(others) > _LEAST_KW)}."
        )


def _power(kva: complex) -> str:
    return f"{kva.real:,.1f} kW and {kva.imag:,.1f} kvar"


def _blocks(
    case: Case, found: Survey, solution: Solution, loads: dict[str, Complexes]
) -> Iterator[str]:
    left = {name: x.real for name, x in solution.drawn_kva.items() if name.startswith("load.")}
    kw = defaultdict[str, Floats](lambda: np.zeros(2))
    for bus, mva in loads.items():
        theirs = sum(left.pop(x.name, 0) for x in found.connected.members[bus])
        kw[case.feeder.block_of(bus)] += 1000 * mva.real.sum(), theirs
    differing = [
        f"block {block} at bus {case.feeder.blocks[block][0]} has {ours:,.1f} kW against {x:,.1f}"
        for block, (ours, x) in sorted(kw.items(), key=lambda item: -np.ptp(item[1]))
        if abs(ours - x) > max(BLOCK_KW * ours, _LEAST_KW)
    ]
    if differing:
        yield f"the case's load is not what OpenDSS supplies: {listed(differing, _NAMES)}."
    if missing := {name: x for name, x in left.items() if x > _LEAST_KW}:
        total, names = sum(missing.values()), listed([*missing], _NAMES)
        yield f"OpenDSS supplies {total:,.1f} kW of load that the case lacks: {names}."


def _voltages(case: Case, linear: Floats, exact: Floats) -> Iterator[str]:
    buses = list(case.feeder.buses.values())
    inside = np.array([[bus.block != GRID] for bus in buses])
    ours, theirs = inside * np.nan_to_num(linear), np.nan_to_num(exact)
    errors = np.abs(ours - theirs)
    if count := int((errors.max(axis=1) > VOLTAGE_PU).sum()):
        row, phase = np.unravel_index(errors.argmax(), errors.shape)
        yield (
            f"the voltage is off by more than {VOLTAGE_PU:g} p.u. at {count:,} of {inside.sum():,} "
            f"buses; bus {buses[row].name} has {ours[row, phase]:.4f} p.u. on phase "
            f"{PHASES[phase]} in the case, but {theirs[row, phase]:.4f} in OpenDSS."
        )
