"""What an operator prefers among schedules of equal value, as two costs to minimise in turn."""

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import Block, Expr, Inputs

# Weights in order of preference. They rank schedules and never enter a reported objective.
_GRID_DELAY = 4.0
_SYNC_DELAY = 1.0
_OUTPUT_MW = 10.0
_GENERATED_MW = 12.0  # Fuel is the last to be used.
_CURTAILED_MW = 30.0
_LOST_MW = 100.0  # Above curtailment, or the model would burn energy instead.
_PHASE_MW = 2.0
_PHASE_MVAR = 1.0
_OUTPUT_STEP_MW = 0.5
_VOLTAGE = 0.05
_BOOST = 2e-3
_FREQUENCY = 1e-3


def add_delay(m: Block, data: Inputs) -> None:
    """First: join the grid, and synchronise, as early as possible."""
    tie = data.case.feeder.grid_tie
    m.delay = pyo.Expression(
        expr=pyo.quicksum(
            (_GRID_DELAY if switch == tie else _SYNC_DELAY) * (1 - m.closed[switch, t])
            for switch in data.sync_switches
            for t in data.steps
        )
    )


def add_effort(m: Block, data: Inputs) -> None:
    """Second: the least and steadiest output, with voltages and frequency near nominal."""
    feeder = data.case.feeder
    # Summed magnitudes exceed the load by what circulates, and vanish once the grid carries it.
    m.output_size = _magnitudes(m.output_mw)
    m.phase_mw_size = _magnitudes(m.battery_mw)
    m.phase_mvar_size = _magnitudes(m.battery_mvar)
    m.generator_mw_size = _magnitudes(m.generator_mw)
    m.generator_mvar_size = _magnitudes(m.generator_mvar)
    m.deviation_size = _magnitudes(m.deviation_mva_hz)
    m.boost_size = _magnitudes(m.boost)
    m.output_step_mw = pyo.Var(data.sites, data.steps[1:], bounds=(0, 2 * data.battery_mva))
    m.voltage_error = pyo.Var(list(feeder.blocks), data.steps, bounds=(0, 4))

    @m.Constraint(data.sites, data.steps[1:], [1, -1])
    def output_step(_: Block, bus: str, t: int, sign: int) -> Expr:
        return sign * (m.output_mw[bus, t] - m.output_mw[bus, t - 1]) <= m.output_step_mw[bus, t]

    nodes: dict[str, list[tuple[str, int]]] = {block: [] for block in data.sites_in}
    for node in data.voltage_nodes:
        nodes[feeder.block_of(node[0])].append(node)

    @m.Constraint(list(feeder.blocks), data.steps, [1, -1])
    def mean_voltage_in_block(_: Block, block: str, t: int, sign: int) -> Expr:
        mean = pyo.quicksum(m.voltage_squared[*node, t] for node in nodes[block]) / len(
            nodes[block]
        )
        return sign * (mean - 1) <= m.voltage_error[block, t]

    curtailed = (data.curtailable_mw[key] * x for (key, _), x in m.pv_curtailed.items())
    limits, scale = data.case.settings.battery, 3 * data.phase_source_mva
    lost = 1 / limits.discharge_efficiency - limits.charge_efficiency
    m.effort = pyo.Expression(
        expr=_OUTPUT_MW * m.output_size.total
        + _CURTAILED_MW * pyo.quicksum(curtailed)
        + _GENERATED_MW * pyo.quicksum(m.generator_output_mw.values())
        + _PHASE_MW * (m.phase_mw_size.total + m.generator_mw_size.total)
        + _PHASE_MVAR * (m.phase_mvar_size.total + m.generator_mvar_size.total)
        + _OUTPUT_STEP_MW * pyo.quicksum(m.output_step_mw.values())
        + _VOLTAGE * scale * pyo.quicksum(m.voltage_error.values())
        + _BOOST * scale * m.boost_size.total
        + _FREQUENCY * m.deviation_size.total
        + (_LOST_MW * lost * pyo.quicksum(m.charging_mw.values()) if lost else 0)
    )


def _magnitudes(variable: Expr) -> Block:
    """A block whose `total`, when minimised, is the sum of the variable's absolute values."""
    block, keys = pyo.Block(concrete=True), list(variable.keys())
    block.size = pyo.Var(keys, bounds=lambda _, *x: (0, max(-variable[x].lb, variable[x].ub)))
    block.covers = pyo.Constraint(
        keys, [1, -1], rule=lambda _, *x: x[-1] * variable[x[:-1]] <= block.size[x[:-1]]
    )
    block.total = pyo.Expression(expr=pyo.quicksum(block.size.values()))
    return block
