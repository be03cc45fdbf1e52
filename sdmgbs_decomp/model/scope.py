"""What one model covers: which plans, and in how much detail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan

Range = tuple[float, float]
_Kind = tuple[str, object, str | None]  # Of a bus: its block, a creator's rules on it, its lateral.


@dataclass(frozen=True)
class Site:
    """A bus that may take a battery, and its sizes if it does.

    `order` is its product and units, if they are given.
    """

    power_mva: Range
    energy_mwh: Range
    order: tuple[str, int] | None = None


@dataclass(frozen=True)
class PlanSpace:
    """A set of plans.

    If `settled`, each block with a site has a battery and each listed switch is upgraded. If
    `proportional`, the ratings keep the ratios of their lower limits, which makes droop sharing
    linear.
    """

    sites: dict[str, Site]
    sync_switches: tuple[str, ...]
    settled: bool = True
    proportional: bool = False

    def __hash__(self) -> int:
        return hash((tuple(self.sites.items()), self.sync_switches))

    @classmethod
    def every_bus(cls, case: Case) -> Self:
        return cls._free(case, case.candidate_buses)

    @classmethod
    def every_block(cls, case: Case) -> Self:
        """One bus stands for each block. That loses nothing while voltages are left out."""
        return cls._free(case, _representatives(case).values())

    @staticmethod
    def stand_ins(case: Case) -> dict[str, str]:
        """By candidate bus, the site of `every_block` that stands for it."""
        sites, kinds = _representatives(case), _site_kinds(case)
        return {bus: sites.get(kind) or sites[*kind[:2], None] for bus, kind in kinds.items()}

    @classmethod
    def _free(cls, case: Case, buses: Iterable[str]) -> Self:
        switches = tuple(name for name in case.feeder.switches if name != case.feeder.grid_tie)
        return cls({bus: any_size(case, bus) for bus in buses}, switches, settled=False)

    @classmethod
    def only(cls, case: Case, plan: Plan) -> Self:
        sites = {}
        for b in plan.batteries:
            order = (b.product, b.units) if b.product and b.units else None
            sites[b.bus] = Site((b.power_mva,) * 2, (b.energy_mwh,) * 2, order)
        return cls(sites, _upgraded(case, plan), proportional=True)

    @classmethod
    def resized(
        cls, case: Case, plan: Plan, stretch: float = math.inf, shrink: float | None = None
    ) -> Self:
        """The plan's sites and switches, any capacities, and each rating within a factor.

        `shrink` is the factor downwards, if that is another.
        """
        sites = {}
        for b in plan.batteries:
            limits = any_size(case, b.bus)
            low, high = limits.power_mva
            ratings = max(b.power_mva / (shrink or stretch), low), min(b.power_mva * stretch, high)
            sites[b.bus] = Site(ratings, limits.energy_mwh)
        return cls(sites, _upgraded(case, plan))

    @classmethod
    def scaled(cls, case: Case, plan: Plan) -> Self:
        """The plan's sites and switches, any capacities, and all ratings times one factor.

        A grid-forming generator leaves no factor but 1, and a catalogue no other sizes at all.
        """
        if case.products or not plan.batteries:
            return cls.only(case, plan)
        limits = {b.bus: any_size(case, b.bus) for b in plan.batteries}
        factors = [[x / b.power_mva for x in limits[b.bus].power_mva] for b in plan.batteries]
        factors += [[1.0, 1.0]] * bool(case.feeder.forming)
        least = min(max(*(low for low, _ in factors), 0.5), 1.0)
        most = max(min(*(high for _, high in factors), 2.0), 1.0)
        sites = {
            b.bus: Site((least * b.power_mva, most * b.power_mva), limits[b.bus].energy_mwh)
            for b in plan.batteries
        }
        return cls(sites, _upgraded(case, plan), proportional=True)


def _site_kinds(case: Case) -> dict[str, _Kind]:
    kinds = case.additions.site_kinds if case.additions else {}
    block_of, heads = case.feeder.block_of, case.feeder.lateral_of
    return {x: (block_of(x), kinds.get(x), heads.get(x)) for x in case.candidate_buses}


def _representatives(case: Case) -> dict[_Kind, str]:
    """Buses that a scenario creator tells apart stand for themselves.

    So does each lateral whose fuse may blow, unless the block has a like bus that no fuse cuts off.
    """
    each = {kind: bus for bus, kind in _site_kinds(case).items()}
    return {x: bus for x, bus in each.items() if not x[2] or (*x[:2], None) not in each}


def _upgraded(case: Case, plan: Plan) -> tuple[str, ...]:
    return tuple(name for name in plan.sync_switches if name != case.feeder.grid_tie)


def any_size(case: Case, bus: str) -> Site:
    if own := case.owned.get(bus):
        return Site((own.power_mva,) * 2, (own.energy_mwh,) * 2)
    limits = case.settings.battery
    return Site(
        (limits.min_power_mva, min(limits.max_power_mva, limits.power_budget_mva)),
        (limits.min_energy_mwh, min(limits.max_energy_mwh, limits.energy_budget_mwh)),
    )


@dataclass(frozen=True)
class LazyLimits:
    """The buses and lines inside blocks whose limits are rows of the model.

    Switch ends and battery sites always are. The others join when a schedule breaks their limits.
    """

    buses: frozenset[str] = frozenset()
    lines: frozenset[str] = frozenset()

    def __or__(self, other: "LazyLimits") -> "LazyLimits":
        return LazyLimits(self.buses | other.buses, self.lines | other.lines)


@dataclass(frozen=True)
class Detail:
    """Which rules are in the model. Leaving any out gives a relaxation.

    It gives a valid bound if it is coarse or has `single_loads`.
    """

    lumped: bool = False  # Sums active power over the phases, and leaves out reactive power.
    coarse: bool = False  # If lumped, also leaves out droop sharing, and merges a block's loads.
    lazy_limits: LazyLimits | None = (
        None  # None leaves out voltages, and line limits inside blocks.
    )
    until_grid: bool = False  # Tracks power only until the grid can first feed.
    effort: bool = False  # Adds the second tie-break, which needs voltages.
    single_loads: bool = False  # Else neighbours on a large feeder are switched as one.


# Switching, energy and ratings: the first search for a schedule.
COARSE = Detail(lumped=True, coarse=True)
# That until the grid can feed: the relaxation behind the bound. A search must not end there, as it
# would leave islands with no way to the grid and no energy for the steps that follow.
BOUNDING = Detail(lumped=True, coarse=True, until_grid=True)
# The coarse model with frequency and whole loads, which schedules are found and sized on.
LUMPED = Detail(lumped=True)
# Every rule but voltages and the line limits inside blocks.
BLOCKS = Detail(single_loads=True)
