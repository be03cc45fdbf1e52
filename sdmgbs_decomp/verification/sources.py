"""Batteries and generators as one kind of thing, and the rating that holds for both."""

from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.case.feeder import Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.results.schedule import Schedule, SourceTrace
from sdmgbs_decomp.verification.findings import POWER_TOLERANCE_MW, Findings


@dataclass(frozen=True, eq=False)
class Source:
    """A battery, which goes by its bus, or else a `generator`."""

    name: str
    bus: str
    trace: SourceTrace
    controller: ControllerSettings
    generator: Generator | None = None

    @property
    def kind(self) -> str:
        return "generator" if self.generator else "battery"

    @property
    def who(self) -> str:
        return f"generator {self.name}" if self.generator else f"the battery at bus {self.bus}"

    @property
    def grid_forming(self) -> bool:
        return self.generator is None or self.generator.grid_forming

    def rating_mva(self, plan: Plan) -> float:
        if self.generator:
            return self.generator.rating_mva
        return next(battery.power_mva for battery in plan.batteries if battery.bus == self.bus)


def sources_of(case: Case, schedule: Schedule) -> list[Source]:
    """The batteries first."""
    controller, units = case.settings.controller, case.feeder.generators
    return [Source(bus, bus, trace, controller) for bus, trace in schedule.batteries.items()] + [
        Source(name, units[name].bus, trace, units[name].controller, units[name])
        for name, trace in schedule.generators.items()
    ]


def forming_sources(case: Case, schedule: Schedule) -> list[Source]:
    """Those that hold a voltage and a frequency at some step."""
    return [x for x in sources_of(case, schedule) if x.grid_forming and x.trace.online.any()]


def check_rating(case: Case, plan: Plan, source: Source, findings: Findings) -> None:
    trace, name, who, kind = source.trace, source.name, source.who, source.kind
    apparent = np.hypot(trace.p_mw, trace.q_mvar).max(axis=1)
    idle = trace.online | (apparent <= POWER_TOLERANCE_MW)
    findings.require(f"{kind}-off", name, idle, apparent, f"{who} is off, yet carries", "MVA")
    rating = source.rating_mva(plan) / len(case.feeder.buses[source.bus].phases)
    within = apparent <= rating + POWER_TOLERANCE_MW
    excess = f"MVA on one phase, above {rating:.6g}"
    findings.require(f"{kind}-rating", name, within, apparent, f"{who} carries", excess)
