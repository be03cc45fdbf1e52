"""The operating rules, a creator and storms, beside a baseline. Run it on an idle machine.

python benchmarks/operation.py BASELINE [stock|creator|no-foresight|operable|fresh|storm ...]
python benchmarks/operation.py BASELINE patterns-64 patterns-640

BASELINE is a checkout of the release to compare with. T is its time for `solve ieee123`.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import sdmgbs_decomp as sdmgbs

OUT = Path("runs/benchmarks").resolve()
HERE = Path(__file__).resolve().parents[1]


def timed(checkout: Path, name: str, *arguments: object) -> float:
    """One whole process on 2 ranks, from its start to its exit."""
    words = [sys.executable, "-m", "sdmgbs_decomp", *arguments, "--ranks", 2, "--overwrite"]
    began, environment = time.monotonic(), os.environ | {"PYTHONPATH": str(checkout)}
    with (OUT / f"{name}.log").open("w") as log:
        command = [str(word) for word in (*words, "--out", OUT / name)]
        subprocess.run(command, cwd=checkout, env=environment, stdout=log, stderr=log, check=True)
    return time.monotonic() - began


def reference_with(rule: str) -> Path:
    shutil.rmtree(folder := OUT / "case", ignore_errors=True)
    settings = sdmgbs.init("ieee123", folder) / "case.toml"
    settings.write_text(f"{settings.read_text()}\n[operation]\n{rule}\n")
    return folder


def sampled_storm(patterns: int) -> Path:
    """With five scenarios more than damage patterns, for the outages in which nothing breaks."""
    shutil.rmtree(folder := OUT / "case", ignore_errors=True)
    flags = ["--count", patterns + 5, "--patterns", patterns, "--start", "any", "--out", folder]
    flags += ["--failure-rate", 0.05]
    flags += [word for hours in (2, 3, 4, 5) for word in ("--repair-minutes", 60 * hours)]
    words = [sys.executable, "-m", "sdmgbs_decomp", "scenarios", "ieee123-storm", *flags]
    subprocess.run([str(word) for word in words], check=True, capture_output=True)
    return folder


def command(name: str, unit: float) -> tuple[object, ...]:
    if name == "storm":
        return "solve", "ieee123-storm", "--gap", 0.02, "--time-limit", round(20 * unit)
    if name.startswith("patterns-"):
        # The bound that takes no solve is enough for this gap, so it ends with its first plan.
        return "solve", sampled_storm(int(name.removeprefix("patterns-"))), "--gap", 0.3
    if name == "creator":
        return "solve", "ieee123", "--module", HERE / "examples/wait_for_the_grid.py"
    if name == "no-foresight":
        return "solve", reference_with("knows_outage_length = false"), "--gap", 0.015
    if name == "operable":
        return "solve", "ieee123-operable", "--gap", 0.02
    if name == "fresh":
        case, plan = reference_with("load_shedding = true"), OUT / "baseline/plan.json"
        return "validate", case, "--plan", plan, "--samples", 40, "--gap", 0.05
    return "solve", "ieee123"


def main(baseline: Path, names: list[str]) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    unit = timed(baseline, "baseline", "solve", "ieee123")
    print(f"T = {unit:.0f} s", flush=True)
    for name in names or ("stock", "creator", "no-foresight", "operable", "fresh", "storm"):
        seconds = timed(HERE, name, *command(name, unit))
        print(f"{name}: {seconds:.0f} s, {seconds / unit:.2f} T", flush=True)
        if name == "fresh":
            print((OUT / "fresh.log").read_text().split("\n\n")[-1], flush=True)
            continue
        summary = json.loads((OUT / name / "summary.json").read_text())
        first = pd.read_csv(OUT / name / "convergence.csv").dropna().seconds.iloc[0]
        keys = "status", "objective", "bound", "gap", "investment", "peak_memory_mb"
        print(f"  first plan {first:.0f} s", {key: summary[key] for key in keys}, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
