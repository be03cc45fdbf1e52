"""Grid-forming sources. The rules on islands, frequency and voltage treat them all alike."""

from typing import Any, NamedTuple

from sdmgbs_decomp.case.clock import start_step
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.model.scope import PlanSpace, Range


class Source(NamedTuple):
    """`key` is its index in the variables that the last three fields name.

    One of those that has no steps holds for all of them. Without `rating`, the rating is given.
    """

    key: str
    bus: str
    block: str
    controller: ControllerSettings
    power_mva: Range
    ready: int  # The first step at which it can run.
    on: str
    output: str
    rating: str = ""

    def running(self, m: Any, t: int) -> Any:
        return _at(m, self.on, self.key, t)

    def running_mva(self, m: Any, t: int) -> Any:
        """Its rating if it runs at this step, and else zero."""
        if not self.rating:
            return self.power_mva[1] * self.running(m, t)
        return _at(m, self.rating, self.key, t)

    def output_mw(self, m: Any, t: int) -> Any:
        return getattr(m, self.output)[self.key, t]


def _at(m: Any, name: str, key: str, t: int) -> Any:
    variable = getattr(m, name)
    return variable[key, t] if variable.dim() == 2 else variable[key]


def source_name(generator: str) -> str:
    """A battery goes by its bus, which a generator may be named after."""
    return f"generator {generator}"


def sources_of(case: Case, space: PlanSpace) -> dict[str, Source]:
    feeder, controller, sources = case.feeder, case.settings.controller, {}
    on, rating = ("online", "online_mva") if case.sheds else ("started", "running_mva")
    for bus, site in space.sites.items():
        place = bus, bus, feeder.block_of(bus)
        sources[bus] = Source(*place, controller, site.power_mva, 0, on, "output_mw", rating)
    for name, x in feeder.forming.items():
        sources[source_name(name)] = Source(
            name,
            x.bus,
            feeder.block_of(x.bus),
            x.controller,
            (x.rating_mva, x.rating_mva),
            start_step(case.timing.step_minutes, x),
            "generator_on",
            "generator_output_mw",
        )
    return sources
