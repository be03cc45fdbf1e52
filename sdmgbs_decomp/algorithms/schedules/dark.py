"""The schedule in which nothing is switched on. It takes no solver, so no time limit denies it."""

import math

import numpy as np

from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.results.schedule import BatteryTrace, GeneratorTrace, Schedule, SourceTrace
from sdmgbs_decomp.verification.replay import replay_schedule


def dark_outcome(case: Case, plan: Plan, scenario: Scenario) -> Outcome:
    """For a case without deadlines or a creator's rules."""
    zeros, nominal = np.zeros(len(scenario.load_pu)), case.settings.frequency.nominal_hz
    power = np.zeros((len(zeros), 3))
    off = vars(
        SourceTrace(zeros > 0, power, power, zeros, zeros + nominal, zeros, *[zeros + nominal] * 2)
    )
    soc = zeros + case.settings.battery.soc_start
    schedule = Schedule(
        closed={},
        restored={},
        batteries={x.bus: BatteryTrace(**off, soc=soc) for x in plan.batteries},
        generators={
            name: GeneratorTrace(**off, fuel_used_litres=zeros) for name in case.feeder.generators
        },
    )
    violations, energy = replay_schedule(case, plan, scenario, schedule)
    if violations:
        raise RuntimeError(f"staying dark failed verification: {violations[0]}")
    return Outcome(schedule, energy, Decisions(), -math.inf, 0.0)


def is_unsolved(outcome: Outcome) -> bool:
    """A solver's decisions list every kind, even where nothing is switched on."""
    return outcome.decisions == Decisions()
