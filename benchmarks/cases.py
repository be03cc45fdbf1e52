"""The reference study with 4, 160 or 1,000 scenarios.

python benchmarks/cases.py 160 DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sdmgbs_decomp as sdmgbs


def write_case(scenarios: int, folder: Path) -> Path:
    """4 is winter alone. Above 16, noisy days around the seasons meet eight outage lengths."""
    sdmgbs.init("ieee123", folder)
    profiles, outages = (pd.read_csv(folder / f"{name}.csv") for name in ("profiles", "outages"))
    if scenarios == 4:
        profiles = profiles[profiles.season == "winter"]
    elif scenarios > 16:
        # Each outage shares its probability with one that is half an hour shorter.
        shorter = outages.assign(outage_minutes=outages.outage_minutes - 30)
        outages = pd.concat([outages, shorter]).sort_values("outage_minutes")
        outages["probability"] /= 2
        profiles = _noisy_days(profiles, scenarios // len(outages))
    profiles.to_csv(folder / "profiles.csv", index=False, float_format="%.4f")
    outages.to_csv(folder / "outages.csv", index=False)
    return folder


def _noisy_days(profiles: pd.DataFrame, count: int) -> pd.DataFrame:
    """Load varies by 6 % between days and 2 % between steps; PV by 20 % and 10 %."""
    rng, seasons, days = np.random.default_rng(0), list(profiles.groupby("season")), []
    for number in range(count):
        name, day = seasons[number % len(seasons)]
        load = day.load * rng.normal(1, 0.06) * rng.normal(1, 0.02, len(day))
        pv = day.pv * rng.normal(1, 0.2) * rng.normal(1, 0.1, len(day))
        days.append(day.assign(season=f"{name}{number}", load=load, pv=pv.clip(0, 1)))
    return pd.concat(days)


if __name__ == "__main__":
    write_case(int(sys.argv[1]), Path(sys.argv[2]))
