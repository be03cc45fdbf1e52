"""Starting values, scaled to the feeder, for all that an OpenDSS model does not say."""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.case.settings import FrequencySettings, LoadSettings
from sdmgbs_decomp.importing.blocks import block_heads, switched_loads
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.owned import owned_setting
from sdmgbs_decomp.importing.plant import SOC_MIN
from sdmgbs_decomp.importing.profiles import Profiles
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.results.ac_check import AC_TOLERANCES

OUTAGES = {60: 0.4, 120: 0.35, 240: 0.25}
CRITICAL_SHARE = 0.3

# The longest outage, and time to rejoin the grid.
_ISLANDED_HOURS = max(OUTAGES) / 60 + 1.25
_SURGE = 1 + max(LoadSettings().cold_load_surge)
# A critical load cannot be held back, so it must not pull its own voltage down by more than this.
_MOST_OWN_DROP_PU = 0.04
# The upper end of ANSI C84.1's range B, which is meant for short and rare conditions.
_RANGE_B_PU = 1.058
_MOST_MARGIN_PU = 0.025
_LOSS_MARGIN = 1.2
_LEAST_LOSS = 0.01
_LEAST_LEVEL = 0.01
_EVENING = range(17, 22)

_CASE = """\
# Imported from OpenDSS. README.md says what was approximated or left out.
# Values marked "assumed" are only scaled to this feeder: put in your own.
format = 2

[network]
base_kv = {base_kv:g}  # line to line, at the grid tie
voltage_min_pu = {voltage_min:g}  # assumed
voltage_max_pu = {voltage_max:g}  # assumed
# Schedules keep this far above voltage_min_pu, as the linear model can read too high. Raise it if
# `sdmgbs verify --ac` finds a low voltage.
voltage_margin_pu = {margin:g}
# Each MW of load draws this much more, for losses. At nominal load OpenDSS has {loss:.4f} and
# {reactive_loss:.4f}. Raise them if `sdmgbs verify --ac` finds a battery overloaded or flat.
loss_allowance = {loss_allowance:g}  # MW
reactive_loss_allowance = {reactive_loss_allowance:g}  # Mvar

[grid]
bus = {grid_bus}
rating_mva = {grid_mva:g}  # {grid_reason}
voltage_pu = {source_pu:.6g}
three_wire = {three_wire}

[horizon]
start = "{starts}"  # assumed; one for each season, the evening peak among them
step_minutes = 15  # the time that a switch takes
# Without steps, the horizon covers the longest outage in outages.csv and the restoration after it.
# steps = 21  # a fixed horizon instead
{restoration}
[operation]
load_shedding = true  # loads, switches and batteries may go off again
interruptions_per_day = 1  # how often each may, for each day of the longest outage
knows_outage_length = false  # no schedule may count on when the grid will return

[battery]  # assumed
# The budgets can pick up the critical load and what comes on with it, {picked_mw:.4g} MW, at once
# and carry it through the longest outage. Change them when you change the critical loads.
power_budget_mva = {power:g}
energy_budget_mwh = {energy:g}
min_power_mva = {min_power:g}
max_power_mva = {power:g}
min_energy_mwh = {min_energy:g}
max_energy_mwh = {energy:g}
soc_min = {soc_min}
soc_max = 1.0
soc_start = 1.0
charge_efficiency = 1.0  # 0.95 in each of the two is about 90 % for the round trip
discharge_efficiency = 1.0
# candidate_buses = [{example_bus}]  # without this key, every three-phase bus
{owned}
[controller]  # assumed
inertia_s = 4.0  # H
pll_time_s = 0.05  # T
damping_pu = 1.0  # D
droop_gain_pu = 89.0  # K

[frequency]  # the limits are assumed
{frequency}

[switching]  # assumed
sync_frequency_tolerance_hz = 0.01
sync_voltage_tolerance_pu = 0.03
# If false, a block behind a synchronising switch cannot come back once its battery is empty.
sync_switches_close_onto_dark = true

[loads]
q_per_p = {q_per_p:.3f}  # the feeder's mean; loads.csv gives each load's own
cold_load_surge = [0.8, 0.4, 0.15]  # assumed; extra demand in the first steps after pick-up
switchable = {switchable}  # whether a load can be held back, where loads.csv does not say

[pv]
q_per_p = {pv_q_per_p:.3f}
curtailment = true  # assumed

[objective]  # assumed; only the ratios matter
price_per_battery = {site_price:g}
price_per_mva = 1.0
price_per_mwh = 1.0
critical_weight = 10.0
non_critical_weight = 1.0
value_per_weighted_mwh = 2.0
"""


@dataclass
class Defaults:
    critical: set[str]
    switched: set[str]  # The buses whose loads have a switch of their own.
    case_toml: str
    grid_is_rated: bool


def choose_defaults(
    found: Survey,
    notes: Notes,
    switchable_loads: bool,
    optimism_pu: float = 0,
    restoration_steps: int | None = None,
    split: Collection[str] = (),
) -> Defaults:
    """`optimism_pu` is the most that the linear model reads too high at nominal load.

    The loads at the buses in `split` are taken to have switches, whatever the circuit says.
    """
    loads = found.connected.load_kva
    total_kva, pv_kva = (
        complex(np.sum([*loads.values()])),
        complex(np.sum([*found.connected.pv_kva.values()])),
    )
    critical = _critical_buses(found)
    critical_mw = sum(loads[bus].real.sum() for bus in critical) / 1000
    losses = found.losses_kva / total_kva.real
    allowances = [
        min(math.ceil(1000 * max(_LOSS_MARGIN * part, _LEAST_LOSS)) / 1000, 1)
        for part in (losses.real, losses.imag)
    ]
    switched = switched_loads(found) | {*split}
    heads, starts = block_heads(found), _starts(found.profiles)
    blocks = {heads[bus] for bus in critical}
    others = () if switchable_loads else loads.keys() - switched
    picked = critical | {bus for bus in others if heads[bus] in blocks}
    power, energy = _budgets(found, picked, starts, allowances[0])
    low, high, most_margin = _voltage_limits(found, notes)
    # The error grows with the square of the load, which a cold pick-up raises by half or more.
    margin = np.clip(2.5 * optimism_pu - AC_TOLERANCES.voltage_pu, 0, most_margin)
    limits = FrequencySettings().model_dump().items()
    grid_mva, grid_reason = _grid_rating(found, notes)
    least = _budgets(found, critical, starts, allowances[0])
    min_power, min_energy = _round_up(least[0] / 20), _round_up(least[1] / 10)
    text = _CASE.format(
        base_kv=found.nodes[found.supply.tie.far].base_kv,
        voltage_min=low,
        voltage_max=high,
        margin=math.floor(1000 * margin) / 1000,
        loss=losses.real,
        reactive_loss=losses.imag,
        loss_allowance=allowances[0],
        reactive_loss_allowance=allowances[1],
        grid_bus=json.dumps(found.supply.upstream[0].near, ensure_ascii=False),
        grid_mva=grid_mva,
        grid_reason=grid_reason,
        source_pu=found.source_pu,
        three_wire=str(found.nodes[found.supply.tie.far].ungrounded).lower(),
        restoration=f"restoration_steps = {restoration_steps}  # the most that fit\n"
        if restoration_steps
        else "",
        starts=", ".join(format_clock(60 * hour) for hour in starts),
        switchable=str(switchable_loads).lower(),
        picked_mw=sum(loads[bus].real.sum() for bus in sorted(picked)) / 1000,
        soc_min=SOC_MIN,
        power=power,
        energy=energy,
        min_power=min_power,
        min_energy=min_energy,
        owned=owned_setting(found, min_power, min_energy, notes),
        example_bus=json.dumps(found.supply.tie.far, ensure_ascii=False),
        frequency="\n".join(f"{k} = {round(hz * found.frequency_hz / 60, 2)}" for k, hz in limits),
        q_per_p=total_kva.imag / total_kva.real,
        pv_q_per_p=pv_kva.imag / pv_kva.real if pv_kva.real else 0,
        site_price=_round_up(critical_mw / 2),
    )
    return Defaults(critical, switched, text, not grid_reason.startswith("assumed"))


def _starts(profiles: Profiles) -> list[int]:
    """An hour for each season, evenly over the day. The highest evening is at its peak."""
    evenings = [np.interp(_EVENING, profiles.hours, load) for load, _ in profiles.curves.values()]
    season, at = divmod(int(np.argmax(evenings)), len(_EVENING))
    count = len(evenings)
    return [(_EVENING[at] + 24 * (number - season) // count) % 24 for number in range(count)]


def _budgets(
    found: Survey, buses: set[str], starts: list[int], allowance: float
) -> tuple[float, float]:
    """The MVA that pick up these loads at once, and the MWh that carry them."""
    hours, curves = found.profiles.hours, found.profiles.curves.values()
    during = (
        load[(hours - start) % 24 <= _ISLANDED_HOURS].max()
        for (load, _), start in zip(curves, starts, strict=True)
    )
    # A load that is off during the outages still needs budgets above zero.
    level = max(*during, _LEAST_LEVEL) * (1 + allowance)
    mva = np.sum([found.connected.load_kva[bus] for bus in sorted(buses)], axis=0) / 1000
    peak_mw = level * mva.real.sum()
    peak_mw += sum(kva.real.sum() for kva in found.connected.shunt_kva.values()) / 1000
    # The limit on RoCoF lets a battery take about half of its rating in one step. Each phase has
    # a third of the rating, which counts if the load is mostly on one.
    power = _SURGE * max(2.2 * peak_mw, 3 * level * np.abs(mva).max())
    return _round_up(power), _round_up(_ISLANDED_HOURS * peak_mw / (1 - SOC_MIN))


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(max(value, 1e-6))) - 1)
    return float(f"{max(math.ceil(value / unit - 1e-9), 1) * unit:.2g}")


def _critical_buses(found: Survey) -> set[str]:
    """The largest loads stand in for hospitals and the like, save those too weakly connected."""
    loads, nodes = found.connected.load_kva, found.nodes
    root = found.supply.tie.far
    path_pu = {root: np.zeros(3, dtype=complex)}
    for near, far in nx.bfs_edges(found.tree, root):
        span = found.tree.edges[near, far]["span"]
        own = span.impedance_ohm.diagonal() / (nodes[span.near].base_kv ** 2 / 3)
        regulated = any(tap.windings for tap in span.taps)
        path_pu[far] = own + (0 if regulated else path_pu[near])

    def own_drop(bus: str) -> float:
        return float(_SURGE * (path_pu[bus].conj() * loads[bus] / 1000).real.max())

    kw = {bus: float(kva.real.sum()) for bus, kva in loads.items()}
    wanted, chosen, total = CRITICAL_SHARE * sum(kw.values()), set(), 0.0
    for bus in sorted(kw, key=kw.__getitem__, reverse=True):
        if (
            total < wanted
            and total + kw[bus] <= 1.5 * wanted
            and own_drop(bus) <= _MOST_OWN_DROP_PU
        ):
            chosen.add(bus)
            total += kw[bus]
    return chosen or {min(kw, key=own_drop)}


def _voltage_limits(found: Survey, notes: Notes) -> tuple[float, float, float]:
    """0.95 to 1.05 p.u., widened only as far as it takes for the unloaded grid to connect.

    Also returns the largest margin that leaves it room to do so.
    """
    supply, offered = found.supply, [found.source_pu]
    taps = [tap.regulator for span in supply.upstream for tap in span.taps]
    if all(tap.min_ratio == tap.max_ratio for tap in taps):
        ratios = (math.prod(x.min_ratio for x in taps if phase in x.phases) for phase in range(3))
        offered += [found.source_pu * ratio for ratio in ratios]
    low, high = min(0.95, math.floor(100 * min(offered)) / 100), 1.05
    if max(offered) > 1.045:
        high = max(_RANGE_B_PU, round(max(offered) + 0.008, 3))
        notes.add("voltage", f"{high:g} p.u")
    return low, high, min(_MOST_MARGIN_PU, (min(offered) - low) / 2)


def _grid_rating(found: Survey, notes: Notes) -> tuple[float, str]:
    loads = np.sum([*found.connected.load_kva.values()], axis=0)
    nominal_mva = 3 * max(np.abs(loads).max() / 1000, found.supply.upstream[-1].nominal_mva)
    rated = [
        3 * span.limit_mva
        for span in found.supply.upstream
        if any(x.steps_voltage for x in span.units)
    ]
    if rated and min(rated) >= nominal_mva:
        return float(f"{min(rated):.4g}"), "the substation transformer's emergency rating"
    notes.add("ratings", *["the grid's"] * bool(rated))
    return _round_up(2 * nominal_mva), "assumed: twice the nominal load"
