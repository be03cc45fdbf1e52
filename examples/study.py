"""The study of docs/tutorial.md: a rule of your own, more and more scenarios, and three methods.

python examples/study.py runs/study --ranks 2
"""

import argparse
from pathlib import Path

import pandas as pd

import sdmgbs_decomp as sdmgbs

RULES = Path(__file__).with_name("wait_for_the_grid.py")
COLUMNS = ["scenarios", "method", "seconds", "iterations", "objective", "bound", "peak_memory_mb"]


def main(options: argparse.Namespace) -> None:
    out, tables = options.out, []
    common = {"scenario_creator": RULES, "ranks": options.ranks, "overwrite": True}
    solving = {"gap": options.gap, "time_limit": options.time_limit, **common}

    for count in options.counts:
        case = out / f"case-{count}"
        if not case.exists():
            sdmgbs.scenarios(options.case, case, count=count, independent=True, seed=1)
        compared = sdmgbs.compare(case, out / f"compare-{count}", plain=True, **solving)
        found = sdmgbs.read_run(compared.folder)
        found.figure("convergence").savefig(out / f"convergence-{count}.pdf")
        tables.append(found.table("comparison").assign(scenarios=count))
    table = pd.concat(tables)[COLUMNS]
    table.to_csv(out / "methods.csv", index=False)
    print(table.to_string(index=False))

    # Each set's best plan meets the same fresh samples.
    for count, rows in table.groupby("scenarios"):
        method = rows.set_index("method").objective.idxmin()
        plan = out / f"compare-{count}" / method / "plan.json"
        last = count == max(options.counts)
        figures = sdmgbs.validate(
            options.case,
            plan,
            out / f"validate-{count}",
            samples=options.samples,
            replications=options.replications if last else None,
            replication_size=options.replication_size if last else None,
            **solving,
        ).figures
        benefit = "{mean_benefit:.2f} ({mean_benefit_low:.2f} to {mean_benefit_high:.2f})"
        print(f"The plan for {count} scenarios gains {benefit.format(**figures)}.")
    gap = "{optimality_gap_low:.2f} to {optimality_gap_high:.2f}".format(**figures)
    print(f"The best of all plans would gain {gap} more than the last.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--case", default="demo")
    parser.add_argument("--counts", type=int, nargs="+", default=[4, 16, 64])
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--replication-size", type=int, default=16)
    parser.add_argument("--ranks", type=int)
    main(parser.parse_args())
