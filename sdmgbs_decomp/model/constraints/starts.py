"""A block that its own sources make live. Several may start together.

None starts on a live block, unless the case has both secondary control and load shedding.
"""

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import OnOff


def own_sources(m: Block, data: Inputs, block: str, t: int, *, rising: bool = False) -> list[Expr]:
    """For each source that a plan can have in a block, whether it runs, or whether it starts."""
    terms: dict[str, Expr] = {}
    for name, x in data.sources_in[block].items():
        state = OnOff(m, x.on).rises(x.key, t) if rising else x.running(m, t)
        # At most one of a block's sites has a battery.
        rivals = "" if name in data.space.sites else name
        terms[rivals] = terms.get(rivals, 0) + state
    return list(terms.values())


def self_started(m: Block, data: Inputs, block: str, t: int) -> Expr:
    """With load shedding at this step, and without it at this step or before."""
    if (block, t) in m.started_together:
        return m.started_together[block, t]
    return sum(own_sources(m, data, block, t, rising=data.case.sheds))


def add_joint_starts(m: Block, data: Inputs) -> None:
    sheds = data.case.sheds
    counts = {block: len(own_sources(m, data, block, 0)) for block in data.case.feeder.blocks}
    shared = [block for block, count in counts.items() if count > (0 if data.starts_live else 1)]
    m.started_together = pyo.Var(shared, data.steps, bounds=(0, 1), doc=LASTING)

    @m.Constraint([(block, n) for block in shared for n in range(-1, counts[block])], data.steps)
    def start_together(_: Block, block: str, number: int, t: int) -> Expr:
        each, together = own_sources(m, data, block, t, rising=sheds), m.started_together[block, t]
        if number < 0:
            return together <= sum(each)
        if data.starts_live and t:
            return together >= each[number] - m.block_live[block, t - 1]
        return together >= each[number]

    late = [
        n for n, x in data.sources.items() if x.block in shared and 0 < x.ready < len(data.steps)
    ]

    @m.Constraint([] if sheds else late)
    def start_on_dark(_: Block, name: str) -> Expr:
        x = data.sources[name]
        return x.running(m, x.ready) + m.block_live[x.block, x.ready - 1] <= 1
