"""Frequency with `operation.secondary_control`. The paper has none.

Every step begins at the nominal frequency, and the outputs are set-points. What their changes add
up to in an island is its change in load, which the running sources first share by droop. The grid
takes any change.

The shares need not be in proportion here: some shares fit each source's limit at one frequency
exactly if those of droop do. So no rating is multiplied by a frequency.
"""

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.model.constraints.islands import linked_blocks
from sdmgbs_decomp.model.constraints.switching import stays_closed
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import OnOff
from sdmgbs_decomp.physics.frequency import frequency_gains

_SIGNS = [1, -1]  # Load rises, or falls.
_ROUND_OFF_HZ = 1e-9


def droop_room_hz(data: Inputs, controller: ControllerSettings, sign: int) -> float:
    """How far droop can move the frequency before its RoCoF, QSS or nadir is at a limit."""
    limits = data.case.settings.frequency
    gains = frequency_gains(controller, limits.nominal_hz)
    qss_hz = limits.qss_min_hz if sign > 0 else limits.qss_max_hz
    nadir_hz = limits.nadir_min_hz if sign > 0 else limits.nadir_max_hz
    return min(
        limits.rocof_max_hz_per_s * gains.qss_hz / gains.rocof_hz_per_s,
        abs(limits.nominal_hz - qss_hz),
        abs(limits.nominal_hz - nadir_hz) * gains.qss_hz / gains.nadir_hz,
    )


def share_at(data: Inputs, controller: ControllerSettings, hz: float) -> float:
    """The part of its rating that a source takes on as droop moves the frequency so far."""
    return hz / frequency_gains(controller, data.case.settings.frequency.nominal_hz).qss_hz


def largest_share(data: Inputs, controller: ControllerSettings, sign: int) -> float:
    return share_at(data, controller, droop_room_hz(data, controller, sign))


def add_secondary_control(m: Block, data: Inputs) -> None:
    sources, steps = data.sources, data.power_steps
    names = list(sources)
    share = {(n, k): largest_share(data, sources[n].controller, k) for n in names for k in _SIGNS}

    def within(_: Block, name: str, t: int) -> tuple[float, float]:
        mva = sources[name].power_mva[1]
        return -share[name, -1] * mva, share[name, 1] * mva

    m.taken_step_mw = pyo.Var(names, steps, bounds=within)

    @m.Constraint(names, steps, _SIGNS)
    def step_limit(_: Block, name: str, t: int, sign: int) -> Expr:
        allowed = share[name, sign] * sources[name].running_mva(m, t)
        return sign * m.taken_step_mw[name, t] <= allowed

    _add_sharing(m, data)
    if not data.detail.coarse:
        _add_weakest_source(m, data)
        m.deviation_mva_hz = pyo.Var(names, steps, bounds=(0, 0))


def _add_sharing(m: Block, data: Inputs) -> None:
    """A change flows to the sources that take it, through switches that were closed before.

    No other switch can matter: a block that has just been picked up has no source running.
    """
    case, steps = data.case, data.power_steps
    links = data.links if data.sources else []

    def reach(controller: ControllerSettings, swing: int) -> float:
        return swing + max(largest_share(data, controller, sign) for sign in _SIGNS)

    most = reach(case.settings.controller, 2) * data.battery_mva
    most += sum(reach(x.controller, 1) * x.rating_mva for x in case.feeder.forming.values())
    m.passed_step_mw = pyo.Var(links, steps[1:], bounds=(-most, most))

    @m.Constraint(links, steps[1:], _SIGNS)
    def step_through_closed(_: Block, switch: str, t: int, sign: int) -> Expr:
        return sign * m.passed_step_mw[switch, t] <= most * stays_closed(m, data, switch, t)

    @m.Constraint(_blocks(data), steps, _SIGNS)
    def step_shared(_: Block, block: str, t: int, sign: int) -> Expr:
        own = data.sources_in[block]
        # The sources of a block that goes dark leave their output to no other.
        may_drop = own and t and case.sheds
        if not (own or t) or (sign < 0 and not may_drop):
            return pyo.Constraint.Skip
        left = sum(
            x.output_mw(m, t) - (x.output_mw(m, t - 1) if t else 0) - m.taken_step_mw[name, t]
            for name, x in own.items()
        )
        for switch in (s for s in data.switches_at[block] if t and s not in data.spurs):
            left += m.passed_step_mw[switch, t] * (1 if data.ends[switch][1] == block else -1)
        if not may_drop:
            return left == 0
        mva = max((x.power_mva[1] for x in own.values() if x.rating), default=0)
        mva += sum(x.power_mva[1] for x in own.values() if not x.rating)
        return sign * left <= mva * OnOff(m, "block_live").falls(block, t)


def _blocks(data: Inputs) -> list[str]:
    """Those that have a source, or can lie between two."""
    homes = [x.block for x in data.sources.values()]
    found = dict.fromkeys([*homes, *linked_blocks(data)] if homes else ())
    return [block for block in found if block != GRID]


def _add_weakest_source(m: Block, data: Inputs) -> None:
    """An island's frequency may move no further than the least that any running source allows.

    Sources with the same controller are of one kind, which goes by the name of one of them.
    """
    sources, steps = data.sources, data.power_steps
    kind_of = {x.controller: name for name, x in sources.items()}
    room = {
        (name, sign): droop_room_hz(data, x.controller, sign)
        for name, x in sources.items()
        for sign in _SIGNS
    }

    def holds_back(kind: str, name: str, sign: int) -> bool:
        return room[kind, sign] < room[name, sign] - _ROUND_OFF_HZ

    pairs = [
        (kind, name)
        for kind in kind_of.values()
        for name in sources
        if any(holds_back(kind, name, sign) for sign in _SIGNS)
    ]
    kinds = list(dict.fromkeys(kind for kind, _ in pairs))
    m.island_has = pyo.Var(kinds, _blocks(data), steps, bounds=(0, 1))

    @m.Constraint([name for name, x in sources.items() if kind_of[x.controller] in kinds], steps)
    def kind_in_block(_: Block, name: str, t: int) -> Expr:
        x = sources[name]
        return m.island_has[kind_of[x.controller], x.block, t] >= x.running(m, t)

    @m.Constraint(kinds, [s for s in data.links if GRID not in data.ends[s]], steps[1:], _SIGNS)
    def kind_in_island(_: Block, kind: str, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.island_has[kind, block, t] for block in data.ends[switch])
        return sign * (start - end) <= 1 - stays_closed(m, data, switch, t)

    @m.Constraint(pairs, steps, _SIGNS)
    def step_limit_of_weakest(_: Block, kind: str, name: str, t: int, sign: int) -> Expr:
        if not holds_back(kind, name, sign):
            return pyo.Constraint.Skip
        x = sources[name]
        held, own = (share_at(data, x.controller, room[which, sign]) for which in (kind, name))
        waived = (own - held) * x.power_mva[1] * (1 - m.island_has[kind, x.block, t])
        return sign * m.taken_step_mw[name, t] <= held * x.running_mva(m, t) + waived
