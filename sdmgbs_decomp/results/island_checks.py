"""`island_checks.csv`: how near each island comes to the limits of energising and protection."""

from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.schedule_tables import write_results

CHECKS = ("inrush", "motor", "fault_current", "unbalance")
LIMIT_KEYS = {
    "inrush": "energising.max_transformer_ratio",
    "fault_current": "protection.enforce",
    "unbalance": "energising.max_unbalance",
}


class IslandCheck(NamedTuple):
    """An element's worst step in one scenario. Without a limit, the last two are None."""

    scenario: str
    step: int
    check: str
    element: str
    needed: float
    available: float | None
    passes: bool | None

    @property
    def strain(self) -> float:
        """It ranks the results of one check, the worst highest."""
        return (
            self.needed / max(self.available, 1e-9) if self.available is not None else self.needed
        )


def lacking_data(case: Case) -> dict[str, str]:
    """By check that cannot be made, what it needs."""
    feeder = case.feeder
    motors = any(x.motor_start_mva is not None for x in feeder.loads.values())
    data = {
        "inrush": (feeder.transformer_mva, "transformer_kva in loads.csv"),
        "motor": (motors, "motor_start_kva in loads.csv"),
        "fault_current": (feeder.pickup_a, "the devices and their pickup_a in protection.csv"),
    }
    return {check: what for check, (given, what) in data.items() if not given}


def limits_set(case: Case) -> list[str]:
    """The checks whose key in `LIMIT_KEYS` the case has set."""
    values = {check: attrgetter(key)(case.settings) for check, key in LIMIT_KEYS.items()}
    return [check for check, x in values.items() if x is not None and x is not False]


def enforced_checks(case: Case) -> list[str]:
    """A motor needs no setting."""
    lacking = lacking_data(case)
    return [check for check in ("motor", *limits_set(case)) if check not in lacking]


def write_island_checks(folder: Path, case: Case, found: Iterable[IslandCheck]) -> None:
    outcomes = {True: "yes", False: "no", None: "no limit"}
    rows: list[tuple[object, ...]] = [
        (*x[:5], "" if x.available is None else x.available, outcomes[x.passes]) for x in found
    ]
    made, lacking = {row[2] for row in rows}, lacking_data(case)
    for check in (x for x in CHECKS if x not in made):
        rows.append(("", "", check, "", "", "", "not made" if check in lacking else "no island"))
    write_results(folder / "island_checks.csv", IslandCheck._fields, rows)
