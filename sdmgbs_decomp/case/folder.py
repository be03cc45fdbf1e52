"""A case folder as a whole: finding, loading, summarising and copying it."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.additions import Additions
from sdmgbs_decomp.case.bundles import Bundle, bundled
from sdmgbs_decomp.case.clock import Clock, Timing
from sdmgbs_decomp.case.damage import Damage, read_damage, with_laterals
from sdmgbs_decomp.case.days import Day, read_days
from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats
from sdmgbs_decomp.case.feeder_tables import read_feeder
from sdmgbs_decomp.case.io.documents import CASE_FORMAT
from sdmgbs_decomp.case.io.sources import FORMAT_2_TABLES, Sources
from sdmgbs_decomp.case.io.text import read_bytes
from sdmgbs_decomp.case.plausibility import check_sizes
from sdmgbs_decomp.case.products import Product, read_products
from sdmgbs_decomp.case.scenarios import Scenario, read_outages, read_scenarios
from sdmgbs_decomp.case.settings import Battery, Settings, read_settings
from sdmgbs_decomp.case.sites import read_sites
from sdmgbs_decomp.errors import bad_input, suggestion, warn

StrPath = str | PathLike[str]

BUNDLED_CASES = (
    "demo",
    "demo-money",
    "ieee123",
    "ieee123-64",
    "ieee123-256",
    "ieee123-operable",
    "ieee123-storm",
)
CASE_FILES = (
    "case.toml",
    "buses.csv",
    "lines.csv",
    "switches.csv",
    "loads.csv",
    "profiles.csv",
    "outages.csv",
)
OPTIONAL_FILES = (
    "scenario_set.csv",
    "days.csv",
    "regulators.csv",
    "capacitors.csv",
    "shunts.csv",
    "damage.csv",
    "generators.csv",
    "products.csv",
    "protection.csv",
    "circuit.dss",
    "circuit.json",
)
TABLES = tuple(x.removesuffix(".csv") for x in (*CASE_FILES, *OPTIONAL_FILES) if x.endswith(".csv"))
MOST_CIRCUIT_MB = 200
# The earliest runs were solved with any columns of these names ignored.
LATER_COLUMNS = (
    "damage",
    "length_km",
    "fuse",
    "name",
    "customers",
    "weight",
    "restore_within_minutes",
    "failure_probability",
    "repair_minutes",
)


@dataclass(frozen=True, eq=False)
class Case:
    """`files` holds the bytes as loaded, so that editing the folder cannot change a running job.

    A workbook is there as CSV. `seasons` and `outages` are what samples are drawn from, and
    `days` has the curves that `Scenario.day` names.
    """

    folder: Path
    settings: Settings
    feeder: Feeder
    scenarios: dict[str, Scenario]
    timing: Timing
    candidate_buses: tuple[str, ...]
    owned: dict[str, Battery]  # By bus.
    files: dict[str, bytes] = field(repr=False)
    seasons: dict[str, Day] = field(repr=False)
    outages: dict[int, float] = field(repr=False)
    days: dict[str, Day] = field(repr=False)
    ignored: tuple[str, ...] = ()  # A line for each column, sheet and file that was not read.
    patterns: dict[str, Damage] = field(default_factory=dict, repr=False)
    products: dict[str, Product] = field(default_factory=dict)
    additions: Additions | None = field(default=None, repr=False)  # From a scenario creator.
    # For a comparison with shedding. No file records it, so such a case gets no run folder.
    surge_is_worthless: bool = False
    format: int = 1

    def clock(self, scenario: Scenario) -> Clock:
        return self.timing.clock(scenario.outage_minutes, scenario.damage)

    @cached_property
    def most_steps(self) -> int:
        return max(len(scenario.load_pu) for scenario in self.scenarios.values())

    @cached_property
    def bundles(self) -> dict[str, Bundle]:
        foresight = self.settings.operation.knows_outage_length
        return bundled(self.scenarios.values(), foresight=foresight)

    @property
    def sheds(self) -> bool:
        """Whether what is on can go off again, and a battery can start after step 0."""
        return self.settings.operation.load_shedding

    @property
    def values_surge(self) -> bool:
        """The paper values the surge. That would pay for cycling a load, or for a long step."""
        worthless = self.surge_is_worthless or self.sheds or self.settings.prices.lost_load
        return self.timing.even and not worthless

    @cached_property
    def damaged(self) -> bool:
        return any(scenario.damage.elements for scenario in self.scenarios.values())

    @property
    def has_sources(self) -> bool:
        """Whether there is a battery or a generator before anything is bought."""
        return bool(self.owned or self.feeder.generators)

    @property
    def block_steps(self) -> int:
        """Blocks times steps, by which the search judges the size of a scenario."""
        return len(self.feeder.blocks) * self.most_steps

    def budget(self, size: str) -> float:
        """The most `power_mva` or `energy_mwh` in a plan: the budget, and what is owned."""
        limits = self.settings.battery
        bought = limits.power_budget_mva if size == "power_mva" else limits.energy_budget_mwh
        return float(bought + sum(getattr(battery, size) for battery in self.owned.values()))

    @cached_property
    def peak_curves(self) -> tuple[Floats, Floats]:
        """The most load and the most PV that any scenario has at each step."""
        peaks = np.zeros((2, self.most_steps))
        for s in self.scenarios.values():
            own = peaks[:, : len(s.load_pu)]
            np.maximum(own, (s.load_pu, s.pv_pu), out=own)
        return peaks[0], peaks[1]

    @cached_property
    def weighted_mw(self) -> float:
        return float(sum(x.weight * x.demand_mw.sum() for x in self.feeder.loads.values()))


def with_settings(case: Case, section: str, values: dict[str, Any]) -> Case:
    """The values are not checked, and the scenarios and their steps stay as they are."""
    changed = getattr(case.settings, section).model_copy(update=values)
    return replace(case, settings=case.settings.model_copy(update={section: changed}))


def demand_value(case: Case, scenario: Scenario) -> float:
    """What a scenario would be worth with every load on from step 0."""
    settings, prices = case.settings, case.settings.prices
    surges = settings.loads.cold_load_surge if case.values_surge else ()
    lengths = case.clock(scenario).minutes // settings.horizon.step_minutes
    level = (lengths * scenario.load_pu).sum() + sum(map(operator.mul, surges, scenario.load_pu))
    hours = level * settings.horizon.step_hours
    return float(prices.value_per_weighted_mwh * case.weighted_mw * hours)


def bundled_folder(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the cases inside the package; a checkout has them in scenarios/.
    inside = package / "bundled" / name
    return inside if inside.is_dir() else package.parent / "scenarios" / name


def load_case(
    case: StrPath | Case,
    within: Path = Path(),
    skipped: tuple[str, ...] = (),
    *,
    accepted: bool = False,
) -> Case:
    """Read and check a case folder, or the bundled case of that name. A path starts `within`.

    Columns named in `skipped` are not read. A case that was `accepted` before, such as a stored
    run's, is not refused for a name that looks misspelt.
    """
    if isinstance(case, Case):
        return case
    return case_from(Sources(locate(case, within), skipped), accepted=accepted)


def case_from(sources: Sources, *, accepted: bool = False) -> Case:
    folder = sources.folder
    settings, sources.format = read_settings(folder / "case.toml")
    feeder = read_feeder(sources, settings)
    _check_supply(folder, settings, feeder)
    candidate_buses, owned = read_sites(folder / "case.toml", settings, feeder)
    seasons, outages = read_days(sources, "profiles"), read_outages(sources)
    has_days = sources.has("scenario_set") and sources.has("days")
    days = seasons | (read_days(sources, "days") if has_days else {})
    patterns, products = read_damage(sources, feeder), read_products(sources, settings)
    scenarios, timing = read_scenarios(
        sources, days, outages, settings, feeder, patterns, accepted=accepted
    )
    feeder = with_laterals(feeder, (scenario.damage for scenario in scenarios.values()))
    check_sizes(sources, settings, feeder)
    operation = settings.operation.for_outage(max(x.outage_minutes for x in scenarios.values()))
    if operation is not settings.operation:
        settings = settings.model_copy(update={"operation": operation})
    for key in sorted(operation.model_fields_set & {"max_interruptions", "interruptions_per_day"}):
        if not operation.load_shedding:
            warn(f"case.toml, key operation.{key}: does nothing without load_shedding")
    barred = [f"{table}.csv" for table in FORMAT_2_TABLES if sources.format < 2]
    known = [name for name in (*CASE_FILES, *OPTIONAL_FILES) if name not in barred]
    rest = [name for name in known if name not in sources.saved and (folder / name).exists()]
    return Case(
        folder=folder,
        settings=settings,
        feeder=feeder,
        scenarios=scenarios,
        timing=timing,
        candidate_buses=candidate_buses,
        owned=owned,
        files=sources.saved | {name: read_bytes(folder / name, MOST_CIRCUIT_MB) for name in rest},
        seasons=seasons,
        outages=outages,
        days=days,
        ignored=(*sources.ignored, *sources.ignored_files(known)),
        patterns=patterns,
        products=products,
        format=sources.format,
    )


def locate(case: StrPath, within: Path = Path()) -> Path:
    path = within / case
    if path.name == "case.toml" and path.is_file():
        return path.parent
    if str(case) in BUNDLED_CASES and not (path / "case.toml").exists():
        return bundled_folder(str(case))
    if not path.is_dir():
        cause = f"is not a case folder or a bundled case ({', '.join(BUNDLED_CASES)})"
        raise bad_input(path, "", cause + suggestion(str(case), BUNDLED_CASES))
    return path


def _check_supply(folder: Path, settings: Settings, feeder: Feeder) -> None:
    """With no load, the grid must be able to offer an allowed voltage at the tie."""
    lines = (line for line in feeder.lines.values() if feeder.block_of(line.from_bus) == GRID)
    graph = nx.Graph([(line.from_bus, line.to_bus, {"line": line}) for line in lines])
    path = nx.shortest_path(graph, feeder.grid_bus, feeder.supply_bus) if graph else []
    reach = np.full((3, 2), settings.grid.voltage_pu)
    for near, far in pairwise(path):
        line = graph.edges[near, far]["line"]
        for tap in (tap for tap in feeder.regulators.values() if tap.line == line.name):
            ratios = np.array([tap.min_ratio, tap.max_ratio])
            reach[list(tap.phases)] *= ratios if line.from_bus == near else 1 / ratios[::-1]
    low, high = reach[:, 0].max(), reach[:, 1].min()
    if low > settings.network.voltage_max_pu or high < settings.network.lowest_planned_pu:
        cause = f"gives {low:.4g} to {high:.4g} p.u. at the grid tie, where [network] rules it out"
        raise bad_input(folder / "case.toml", "key grid.voltage_pu", cause)


def summarise(case: Case) -> dict[str, float]:
    feeder, operation = case.feeder, case.settings.operation
    clocks = {case.clock(scenario) for scenario in case.scenarios.values()}

    def kilowatts(megawatts: float) -> float:
        return round(1000 * float(megawatts), 6)

    return {
        "buses": len(feeder.buses),
        "blocks": len(feeder.blocks),
        "lines": len(feeder.lines),
        "switches": len(feeder.switches),
        "loops": len(feeder.switches) - len(feeder.blocks),
        "regulators": len(feeder.regulators),
        "capacitors": len(feeder.capacitors),
        "generators": len(feeder.generators),
        "products": len(case.products),
        "damage_patterns": len({s.damage.name for s in case.scenarios.values()} - {""}),
        "deadlines": len(feeder.deadlines),
        "candidate_buses": len(case.candidate_buses),
        "scenarios": len(case.scenarios),
        "bundles": len(case.bundles),
        "steps": case.most_steps,
        "fewest_steps": min(clock.steps for clock in clocks),
        "step_minutes": case.timing.step_minutes,
        # Not of the one step that takes a shorter outage to the end of the horizon.
        "longest_step_minutes": int(max(clocks, key=lambda x: x.outage_minutes).minutes.max()),
        "horizon_minutes": max(clock.edges[-1] for clock in clocks),
        "load_shedding": operation.load_shedding,
        "max_interruptions": operation.interruptions,
        "knows_outage_length": operation.knows_outage_length,
        "load_buses": len(feeder.loads),
        "load_kw": kilowatts(sum(load.demand_mw.sum() for load in feeder.loads.values())),
        "critical_kw": kilowatts(
            sum(load.demand_mw.sum() for load in feeder.loads.values() if load.critical)
        ),
        "pv_kw": kilowatts(sum(pv.sum() for pv in feeder.pv_mw.values())),
    }


def copy_bundled(name: str, folder: Path) -> None:
    if name not in BUNDLED_CASES:
        cause = f"is not a bundled case ({', '.join(BUNDLED_CASES)})"
        raise bad_input(name, "", cause + suggestion(name, BUNDLED_CASES))
    check_unused(folder)
    files = {x.name: x.read_bytes() for x in bundled_folder(name).iterdir() if x.is_file()}
    # The bundled files stay as they are, since checkpoints hold their digests.
    files["case.toml"] = files["case.toml"].replace(b"format = 1", b"format = %d" % CASE_FORMAT)
    write_files(files, folder)


def check_unused(folder: Path) -> None:
    with writing(folder):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise bad_input(folder, "", "exists and is not an empty folder; nothing was copied")


def copy_files(source: Path, folder: Path) -> None:
    write_files({x.name: x.read_bytes() for x in source.iterdir() if x.is_file()}, folder)


def write_files(files: dict[str, bytes], folder: Path) -> None:
    """case.toml comes last, so that a copy that breaks off is not taken for a case."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in sorted(files, key="case.toml".__eq__):
            (folder / name).write_bytes(files[name])


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise bad_input(folder, "", f"cannot be written ({error.strerror})") from None
