"""What `sdmgbs scenarios` prints."""

from collections import Counter
from pathlib import Path

from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.display import print_table


def print_scenarios(folder: Path) -> None:
    case = load_case(folder)
    scenarios = case.scenarios.values()
    counts = Counter(scenario.outage_minutes for scenario in scenarios)
    print(f"Wrote {folder}, with {len(scenarios)} scenarios.")
    if not case.settings.operation.knows_outage_length:
        print(
            "Without foresight every day has every outage length. "
            f"Days{', each with its damage' * case.damaged}: "
            f"{len(scenarios) // len(counts)}, lengths: {len(counts)}."
        )
    if case.damaged:
        broken = sum(s.probability * len(s.damage.elements) for s in scenarios)
        whole = sum(s.probability for s in scenarios if not s.damage.elements)
        print(
            f"Damage patterns: {len(case.patterns):,}. Broken lines and switches: {broken:.3g} on "
            f"average, and none with a probability of {whole:.4f}."
        )
    print_table(
        ["Outage minutes", "Scenarios", "Probability"],
        [
            [
                str(x),
                str(counts[x]),
                f"{sum(s.probability for s in scenarios if s.outage_minutes == x):.4f}",
            ]
            for x in sorted(counts)
        ],
    )
