"""The figures by which studies and sweeps compare runs."""

from sdmgbs_decomp.case.folder import demand_value
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.tallies import tally_columns


def served_share(run: Run, scenario: str) -> float:
    """The restored part of a scenario's weighted demand."""
    demand = demand_value(run.case, run.case.scenarios[scenario])
    return run.energies[scenario].value / demand if demand else 1.0


def measures(run: Run) -> dict[str, float]:
    """A plan's size and its expected result."""
    scenarios, summary = run.case.scenarios.items(), run.summary

    def expected(field: str) -> float:
        return float(sum(s.probability * getattr(run.energies[n], field) for n, s in scenarios))

    tallies = {
        column: sum(s.probability * run.tallies[name][column] for name, s in scenarios)
        for column in tally_columns(run.case)
    }
    money = {k: v for k, v in summary.money or () if k != "currency" and v is not None}
    return {
        "batteries": len(run.plan.batteries),
        "power_mva": sum(battery.power_mva for battery in run.plan.batteries),
        "energy_mwh": sum(battery.energy_mwh for battery in run.plan.batteries),
        "investment": summary.investment,
        "objective": summary.objective,
        "bound": summary.bound,
        "gap": summary.gap,
        **(summary.gains._asdict() if summary.gains else {}),
        "critical_mwh": expected("critical_mwh"),
        "non_critical_mwh": expected("non_critical_mwh"),
        "served_share": sum(s.probability * served_share(run, name) for name, s in scenarios),
        "worst_served_share": min(served_share(run, name) for name, _ in scenarios),
        "unserved_cvar": summary.unserved_cvar or 0.0,
        **tallies,
    } | money
