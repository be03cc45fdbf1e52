"""Cases that are larger than the reference study.

python benchmarks/cases.py SCENARIOS DIR
"""

import subprocess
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


def write_long_feeder(blocks: int, folder: Path) -> Path:
    """The reference study's settings and days, on a seeded 24.9 kV tree of one-bus blocks.

    A third of its blocks are on trunks and can take a battery. The rest are single-phase spurs.
    """
    rng, buses = np.random.default_rng(0), {"150": "abc", "n0": "abc"}
    switches, loads = [("tie", "150", "n0")], []
    for number in range(1, blocks):
        trunks = [bus for bus, phases in buses.items() if phases == "abc"][1:]
        on_trunk = number < blocks // 3
        near = trunks[-4:] if on_trunk and rng.random() < 0.7 else trunks
        bus, parent = f"n{number}", str(rng.choice(near))
        buses[bus] = "abc" if on_trunk else str(rng.choice([*"abc"]))
        switches.append((f"s{number}", parent, bus))
        kw, sun = rng.uniform(0.2, 1.8) * 3500 / blocks / len(buses[bus]), rng.uniform(0, 0.5)
        priority = "critical" if rng.random() < 0.4 else "non-critical"
        loads += [(bus, x, round(kw, 2), priority, round(kw * sun, 2)) for x in buses[bus]]
    settings = sdmgbs.init("ieee123", folder) / "case.toml"
    settings.write_text(settings.read_text().replace("base_kv = 4.16", "base_kv = 24.9"))
    pd.read_csv(folder / "lines.csv").head(0).to_csv(folder / "lines.csv", index=False)
    for name, rows, columns in (
        ("buses", buses.items(), ["bus", "phases"]),
        ("switches", switches, ["switch", "from_bus", "to_bus"]),
        ("loads", loads, ["bus", "phase", "load_kw", "priority", "pv_kw"]),
    ):
        pd.DataFrame(rows, columns=columns).to_csv(folder / f"{name}.csv", index=False)
    return folder


def write_storm(patterns: int, folder: Path) -> Path:
    """With five scenarios more than damage patterns, for the outages in which nothing breaks."""
    flags = ["--count", patterns + 5, "--patterns", patterns, "--start", "any", "--out", folder]
    flags += ["--failure-rate", 0.05]
    flags += [word for hours in (2, 3, 4, 5) for word in ("--repair-minutes", 60 * hours)]
    words = [sys.executable, "-m", "sdmgbs_decomp", "scenarios", "ieee123-storm", *flags]
    subprocess.run([str(word) for word in words], check=True, capture_output=True)
    return folder


def write_imported_feeder(blocks: int, depth: int, seed: int, folder: Path) -> Path:
    """A seeded 12.47 kV feeder as `import` leaves it, with this many switches in series.

    The other blocks are laterals, half of them on one phase. Three loads draw half of its 3 MW.
    """
    rng, script = np.random.default_rng(seed), folder.with_suffix(".dss")
    lines = ["Clear", "New Circuit.deep basekv=12.47 pu=1.03 bus1=source MVAsc3=300 MVAsc1=300"]
    ends = {"source": ".1.2.3"}
    shares = rng.uniform(0.2, 1.8, blocks)
    shares /= 2 * shares.sum()
    shares[rng.choice(depth, 3, replace=depth < 3)] += 1 / 6
    for number, share in enumerate(shares):
        trunk = [bus for bus, nodes in ends.items() if nodes == ".1.2.3"]
        near = trunk[-1] if number < depth else str(rng.choice(trunk[1:]))
        nodes = ".1.2.3" if number < depth or rng.random() < 0.5 else f".{rng.integers(1, 4)}"
        phases, km = nodes.count("."), 6 / depth if number < depth else 0.2
        head, end, kv = f"h{number}{nodes}", f"n{number}{nodes}", 12.47 if phases == 3 else 7.2
        ohms = f"r1=0.19 x1=0.39 r0=0.45 x0=1.2 c1=0 c0=0 length={km:.3f} units=km"
        lines += [
            f"New Line.s{number} phases={phases} bus1={near}{nodes} bus2={head} switch=yes",
            f"New Line.l{number} phases={phases} bus1={head} bus2={end} {ohms}",
            f"New Load.d{number} phases={phases} bus1={end} kv={kv} kw={3000 * share:.1f} pf=0.93",
        ]
        ends[f"n{number}"] = nodes
    script.write_text("\n".join([*lines, "Set voltagebases=[12.47]", "Calcvoltagebases", "Solve"]))
    return sdmgbs.import_opendss(script, folder).folder


if __name__ == "__main__":
    write_case(int(sys.argv[1]), Path(sys.argv[2]))
