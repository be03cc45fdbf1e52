"""With load shedding, the relaxation behind the bound keeps only the rows that count.

Leaving a row out can weaken a bound but not falsify it. In long steps energy is what binds, and a
few steps after the grid is back and the damage is mended, the relaxation has every block live
whatever the rows say.
"""

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.compile.template import Template

_OF_ENERGY = (
    *("power_balance", "energy_balance", "state_of_charge", "charging", "curtail_what_is_produced"),
    *("load_on_live_block", "block_live_comes_on", "block_live_interruptions"),
    *("generator_range", "fuel_balance", "follower_on_live_block"),
)
_OF_SURGES = ("load_on_comes_on", "load_on_ages", "load_on_cold_while_on", "block_live_ages")
# Steps after the grid feeds in which the switching is still followed.
_SWITCHING_STEPS = 3


def thinned(template: Template, scenario: Scenario, program: Program) -> Program:
    clock, (names, steps) = template.data.case.clock(scenario), template.stock_rows(scenario)
    fed, long = (
        clock.cleared_step + FEED_DELAY,
        np.append(clock.minutes > clock.step_minutes, False),
    )
    left_out = long[steps] | (steps >= fed + _SWITCHING_STEPS)
    left_out = left_out & ~np.isin(names, _OF_ENERGY) | (steps >= fed) & np.isin(names, _OF_SURGES)
    return program.only_rows(~np.pad(left_out, (0, len(program.row_lower) - len(left_out))))
