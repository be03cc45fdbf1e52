"""A creator's rules and cost in the pooled relaxation.

The plan's variables are its columns, and one of a battery or a switch outside the plan space is
zero. Any other gets a column within its bounds, which rows tie to the relaxation where that has
something to say of it. As in `compile/extension.py`, a rule may be broken at a high price.
"""

import math
from itertools import groupby

import numpy as np

from sdmgbs_decomp.case.additions import Added, Rule, Variable
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.extension import breach_price
from sdmgbs_decomp.model.pooled.algebra import Linear, grouped
from sdmgbs_decomp.model.pooled.power import Power
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Timeline

_TIED = (
    *("block_live", "load_on", "started", "output_mw"),
    *("generator_on", "follower_on", "generator_output_mw"),
)


def added_cost(line: Timeline, live: Live, power: Power, added: Added) -> Linear:
    """It is never below the least that has been proven for it."""
    if not (added.rules or added.cost):
        return Linear.of(added.constant)
    cost = Variable("", (), added.least, added.most, integer=False, own=True, first_stage=False)
    variables = [*added.variables, cost]
    # A rule on nothing that the relaxation knows would only make it larger.
    known = [x.own or x.first_stage or x.name in _TIED for x in variables]
    rules = [x for x in added.rules if any(known[j] for j, _ in x.terms)]
    rules += [Rule("", (*added.cost, (len(added.variables), -1)), -math.inf, -added.constant)]
    placed = _Placed(line, variables, {j for x in rules for j, _ in x.terms})
    _tie_islands(line, live, power, placed)
    _tie_loads(line, power, placed)
    _tie_batteries(line, live, power, placed)
    return placed.values[-1] + _breaches(line, placed, rules) * breach_price(line.case)


class _Placed:
    def __init__(self, line: Timeline, variables: list[Variable], used: set[int]) -> None:
        blocks, self._steps = line.blocks, range(len(line.steps))
        of_plan = {j for j in used if variables[j].first_stage and not variables[j].own}
        absent = {j for j in used if variables[j].site not in (None, *blocks.data.sites)}
        free = used - of_plan - absent
        lower, upper = np.array([(x.lower, x.upper) for x in variables]).T
        whole = np.array([x.own and x.integer for x in variables])
        where = np.isin(np.arange(len(variables)), list(free))
        self.values = line.builder.variables(where, lower, upper, whole=whole)
        for j in of_plan:
            if (column := blocks.layout.find(variables[j].name, variables[j].at)) is not None:
                self.values.columns[j], self.values.weights[j] = column, 1
        self.sizes = np.maximum(-lower, upper)
        self._numbers = {(x.name, *x.at): j for j in free if not (x := variables[j]).own}

    def table(self, name: str, keys: list[str], *, timed: bool = True) -> tuple[Linear, Mask]:
        """By step and key: a variable, and whether a rule has it. Where none has, it is zero."""
        steps = [(t,) for t in self._steps] if timed else [()]
        places = np.array([[self._numbers.get((name, x, *t), -1) for x in keys] for t in steps])
        return self.values.at(places.astype(np.intp)), places >= 0


def _tie_islands(line: Timeline, live: Live, power: Power, placed: _Placed) -> None:
    """Until the grid can feed, the relaxation has these as they are."""
    blocks, require = line.blocks, line.builder.require
    for name, keys, own in (
        ("block_live", blocks.names, live.islanded),
        ("generator_on", blocks.sources.names, live.running),
        ("follower_on", blocks.sources.names, live.running),
        ("generator_output_mw", blocks.sources.names, power.generated),
    ):
        values, named = placed.table(name, keys)
        require(values, own, named & (line.step <= line.back), equal=True)


def _tie_loads(line: Timeline, power: Power, placed: _Placed) -> None:
    blocks, network, require = line.blocks, line.network, line.builder.require
    on, named = placed.table("load_on", list(blocks.others))
    if not named.any():
        return
    kinds, sections, mw = map(np.array, zip(*blocks.others.values(), strict=True))
    areas, shape = network.area[network.part_block[network.part_of[sections]]], power.others.shape
    members = grouped(areas * shape[2] + kinds, shape[1] * shape[2]).reshape(*shape[1:], -1)
    some = np.asarray((named[:, members] & (members >= 0)).any(axis=-1))
    require(power.others, ((on + ~named) * mw).at(members).total(), some)
    require((on * mw).at(members).total(), power.others, some & (line.step <= line.back)[..., None])


def _tie_batteries(line: Timeline, live: Live, power: Power, placed: _Placed) -> None:
    blocks, network, require = line.blocks, line.network, line.builder.require
    started, named = placed.table("started", blocks.data.sites, timed=False)
    if named.any():
        require(started, blocks.built, named)
        roots = blocks.summed(started + blocks.built * ~named, blocks.site_block)
        roots += blocks.summed(live.running * blocks.sources.forms, blocks.sources.block)
        require(live.rooted, roots, line.tracked & (line.case.sheds | (line.step == 0)))
    output, named = placed.table("output_mw", blocks.data.sites)
    sites = grouped(network.area[blocks.site_block], len(network.leaders))
    where = named.any(axis=1, keepdims=True) & (line.step <= line.back)
    for sign in (1, -1):
        require(power.output * sign, (output * sign + blocks.mva * ~named).at(sites).total(), where)


def _breaches(line: Timeline, placed: _Placed, rules: list[Rule]) -> Linear:
    """Add the rules. Returns by how much they are broken, each in units of its largest weight."""
    total = Linear.of(0)
    for _, alike in groupby(sorted(rules, key=lambda x: len(x.terms)), lambda x: len(x.terms)):
        _, terms, lower, upper = map(np.array, zip(*alike, strict=True))
        numbers, weights = terms[..., 0].astype(np.intp), terms[..., 1]
        body, unit = (placed.values[numbers] * weights).total(), np.abs(weights).max(axis=1)
        reach = (np.abs(weights) * placed.sizes[numbers]).sum(axis=1)
        for sign, limit in ((-1, lower), (1, upper)):
            limited = np.isfinite(limit)
            limit = np.where(limited, limit, 0)
            breach = line.builder.variables(limited, 0, (reach + np.abs(limit)) / unit)
            line.builder.require((body - limit) * sign, breach * unit, limited)
            total += breach.total()
    return total
