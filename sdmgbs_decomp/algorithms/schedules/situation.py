"""A scenario under a plan, as plain numbers: all that rollouts need, with or without a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Caps, Subproblem
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.curves import Curves, at
from sdmgbs_decomp.model.inputs import Inputs


@dataclass(frozen=True)
class Situation:
    """Values go by block and step: of being live, and of having its other loads on too."""

    data: Inputs
    sizes: dict[str, tuple[float, float]]  # Each battery's MVA and MWh, by its bus.
    live_value: Mapping[str, Floats]
    other_value: Mapping[str, Floats]
    held_on: dict[str, Floats] = field(default_factory=dict)  # By group of loads.
    caps: Caps = field(default_factory=dict)
    may_rest_on_loads: bool = True  # Whether non-critical load may take up a surplus.

    @classmethod
    def of(cls, problem: Subproblem, program: Program) -> Self:
        """With the program's costs, which may also stand for those of other scenarios."""
        data = problem.data.with_scenario(problem.scenario, problem.data.detail)
        sizes = (
            program.upper[problem.layout.columns(x)].tolist() for x in ("power_mva", "energy_mwh")
        )
        live = zip(data.sites_in, problem.tables["block_live"], strict=True)
        other = {block: np.zeros(problem.steps) for block in data.sites_in}
        loads = dict(zip(data.non_critical, problem.tables["load_on"], strict=True))
        for key, row in loads.items():
            other[data.case.feeder.block_of(key)] -= program.cost[row]
        return cls(
            data,
            {bus: (mva, mwh) for bus, mva, mwh in zip(data.sites, *sizes, strict=True)},
            {block: -program.cost[row] for block, row in live},
            other,
            {key: program.lower[row] for key, row in loads.items()},
            problem.network_caps,
            problem.may_rest_on_loads,
        )

    @classmethod
    def without_model(cls, given: Inputs, scenario: Scenario) -> Self:
        """For the one plan of these inputs."""
        data, case = given.with_scenario(scenario, given.detail), given.case
        curves, feeder = Curves(case, scenario), case.feeder
        worth = case.settings.prices.value_per_weighted_mwh * case.settings.horizon.step_hours
        live, other = ({x: np.zeros(len(data.steps)) for x in data.sites_in} for _ in range(2))
        for x in data.sections(lambda x: x.critical.total_mw).values():
            live[x.block] += worth * x.critical.weighted_mw * curves[at("grid_out", x.head)]
        for key, loads in data.non_critical.items():
            served = curves[at("grid_out", feeder.lateral_of.get(key))]
            other[feeder.block_of(key)] += worth * loads.weighted_mw * served
        for bus in feeder.deadlines:
            live[feeder.block_of(bus)] += curves[at("due", bus)]
        sizes = {bus: (x.power_mva[1], x.energy_mwh[1]) for bus, x in data.space.sites.items()}
        return cls(data, sizes, live, other)
