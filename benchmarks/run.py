"""The figures of docs/performance.md. Run it on an otherwise idle machine.

python benchmarks/run.py BASELINE [NAME ...]

A name is a group, `everyday:LIMIT`, `rules:LIMIT`, `scenarios:COUNT`, `scaling:COUNT`, an edit, an
OpenDSS file or a case folder.

BASELINE is a checkout of the first release, and T its time for `solve ieee123` on 2 ranks. Each run
adds a line to runs/benchmarks/results.jsonl, and time limits go by the median T in that file. With
no names, all groups but `patterns` are run.
"""

import compileall
import json
import shutil
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import small
from cases import write_case, write_imported_feeder, write_long_feeder, write_storm
from edits import EVERYDAY, edit_named, write_edit
from measuring import HERE, OUT, Row, measured

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.schedules.simulation.entry import prepare

REPEATS = 3
SEEDS = 10
METHODS = "ph", "benders", "ef"
RESULTS = OUT / "results.jsonl"
PAPER_PLAN = HERE / "scenarios/ieee123/paper-plan.json"


class Suite:
    """Each public method is a group. Time limits are in T."""

    def __init__(self, baseline: Path) -> None:
        self._baseline = baseline

    def unit(self) -> Row:
        return measured("T", "solve", "ieee123", checkout=self._baseline)

    def _seconds(self, units: float) -> int:
        rows = map(json.loads, RESULTS.read_text().splitlines())
        return round(units * statistics.median(x["seconds"] for x in rows if x["name"] == "T"))

    def _solved(
        self, name: str, case: object, gap: float, limit: float, *flags: object, ranks: int = 2
    ) -> Row:
        options = "--gap", gap, "--time-limit", self._seconds(limit)
        return measured(name, "solve", case, *options, *flags, ranks=ranks)

    def reference(self) -> Iterator[Row]:
        """The repeats take turns, so that a slow minute of the machine hits all of them alike."""
        for _ in range(REPEATS):
            yield measured("reference", "solve", "ieee123")
            yield measured("reference-alone", "solve", "ieee123", ranks=1)
            yield self.unit()
        for method in ("ph", "ef"):
            yield self._solved(method, "ieee123", 0.01, 8, "--method", method)
        yield self._solved("quarter", "ieee123", 0.0025, 2)
        yield self._solved("ac", "ieee123", 0.01, 8, "--ac")
        yield measured("evaluate", "evaluate", "ieee123", "--plan", PAPER_PLAN)
        creator = HERE / "examples/wait_for_the_grid.py"
        yield self._solved("creator", "ieee123", 0.01, 8, "--module", creator)

    def everyday(self, limit: float = 3) -> Iterator[Row]:
        yield from (self.edit(name, limit) for name in EVERYDAY)

    def rules(self, limit: float = 3) -> Iterator[Row]:
        yield from (self.edit(f"{name}+rules", limit) for name in EVERYDAY)

    def random(self) -> Iterator[Row]:
        yield from (self.edit(str(seed), 2) for seed in range(SEEDS))

    def edit(self, name: str, limit: float) -> Row:
        return self._solved(
            name, _written(name, partial(write_edit, edit_named(name))), 0.01, limit
        )

    def scenarios(self, *counts: int) -> Iterator[Row]:
        for count in counts or (160, 1000):
            name = f"{count}-scenarios"
            yield self._solved(name, _written(name, partial(write_case, count)), 0.01, 20)

    def blocks(self) -> Iterator[Row]:
        feeder = _written("300-blocks", partial(write_long_feeder, 300))
        yield self._solved("300-blocks", feeder, 0.03, 20)

    def small(self) -> Iterator[Row]:
        yield from small.rows(self._seconds(1))

    def imported(self) -> Iterator[Row]:
        """Deep feeders with both rules, as `import` leaves them."""
        for blocks, depth, limit in ((40, 5, 4), (40, 30, 4), (300, 40, 20)):
            name = f"{blocks}-blocks-{depth}-deep"
            case = _written(name, partial(write_imported_feeder, blocks, depth, 0))
            yield self._solved(name, case, 0.15, limit)

    def alike(self) -> Iterator[Row]:
        """One case, and the same with a creator that adds nothing or a generator of 1 kW."""
        write = partial(write_edit, EVERYDAY["3-mwh"])
        case, other = (_written(name, write) for name in ("alike", "alike-generator"))
        (other / "generators.csv").write_text(
            "generator,bus,rating_mva,grid_forming\ng,47,0.001,yes\n"
        )
        (idle := OUT / "idle.py").write_text("from sdmgbs_decomp import scenario_creator\n")
        yield self._solved("alike", case, 0.01, 8)
        yield self._solved("alike-creator", case, 0.01, 8, "--module", idle)
        yield self._solved("alike-generator", other, 0.01, 8)

    def bundled(self) -> Iterator[Row]:
        yield self._solved("operable", "ieee123-operable", 0.02, 8)
        yield self._solved("storm", "ieee123-storm", 0.02, 20)

    def plain(self) -> Iterator[Row]:
        """mpi-sppy's own methods. The tighter gap shows what hedging adds to its iteration 0."""
        for method in METHODS:
            yield self._plain(f"demo-{method}", "demo", method, 0.01, 4)
        for method in METHODS:
            yield self._plain(method, "ieee123", method, 0.015, 15)
        yield self._plain("ph-tighter", "ieee123", "ph", 0.007, 15)
        creator = "--module", HERE / "examples/wait_for_the_grid.py"
        yield self._plain("creator", "ieee123", "ph", 0.03, 30, *creator)

    def scaling(self, *counts: int) -> Iterator[Row]:
        """Decomposition against the extensive form, on more and more scenarios."""
        for count in counts or (4, 16, 64):
            case = _written(f"{count}-scenarios", partial(write_case, count))
            yield from (self._plain(f"{count}-{x}", case, x, 0.01, 60) for x in METHODS)

    def _plain(
        self, name: str, case: object, method: str, gap: float, limit: float, *flags: object
    ) -> Row:
        flags = "--plain", "--method", method, *flags
        return self._solved(f"plain-{name}", case, gap, limit, *flags)

    def patterns(self) -> Iterator[Row]:
        """The bound that takes no solve is enough for this gap, so each ends with a first plan."""
        for count in (64, 640):
            name = f"{count}-patterns"
            yield self._solved(name, _written(name, partial(write_storm, count)), 0.3, 100)

    def own(self, path: Path) -> Row:
        """A case folder, or an OpenDSS feeder as it is imported. A small one is held to more."""
        case = path
        if path.is_file():
            case = _written(path.parent.name, lambda to: sdmgbs.import_opendss(path, to).folder)
        small = len((case / "switches.csv").read_text().splitlines()) <= 5
        return self._solved(path.parent.name, case, *((0.01, 1) if small else (0.02, 10)))


GROUPS = ("reference", "everyday", "rules", "random", "scenarios", "blocks", "bundled")
GROUPS += "small", "imported", "alike", "plain", "scaling"


def _written(name: str, write: Callable[[Path], Path]) -> Path:
    shutil.rmtree(folder := OUT / "cases" / name, ignore_errors=True)
    return write(folder)


def _rows(suite: Suite, names: list[str]) -> Iterator[Row]:
    yield suite.unit()
    for name in names or GROUPS:
        group, *numbers = name.split(":")
        if group in (*GROUPS, "patterns"):
            yield from getattr(suite, group)(*map(int, numbers))
        else:
            yield suite.own(Path(name).resolve()) if Path(name).exists() else suite.edit(name, 3)
    yield suite.unit()


def main(baseline: Path, names: list[str]) -> None:
    (OUT / "cases").mkdir(parents=True, exist_ok=True)
    for checkout in (baseline, HERE):
        compileall.compile_dir(checkout / "sdmgbs_decomp", quiet=1)
    prepare()  # Compiling the simulator is no part of any figure.
    for row in _rows(Suite(baseline), names):
        print(line := json.dumps(row), flush=True)
        with RESULTS.open("a") as results:
            print(line, file=results)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
