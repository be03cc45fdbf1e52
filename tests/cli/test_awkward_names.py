"""Names are data: a case whose every name is awkward goes through every command."""

import json
import signal

import pandas as pd
from support.commands import SCRIPTS, started, summary, wait_for
from support.commands import sdmgbs as command
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs

GRID, A, B, C = (f"{x} Bus-{n}.A" for n, x in enumerate(("Grid", "North", "Mill", "St. Ann's")))
# It differs from A only in how a key of a setting may be spelt.
TWIN = A.replace("-", "_")
SEASONS = "Late-Summer 2.B", "Late_Summer 2.B"


def awkward_case(folder):
    return write_case(
        folder,
        [(GRID, A, "Tie-1 Main.X"), (TWIN, B, "Sw-2 Mid.X"), (B, C, "Sw-3 End.X")],
        {A: (310, True), TWIN: (170, False), B: (130, False), C: (220, True)},
        lines=[(A, TWIN, 1 + 1j, 0.5)],
        pv_kw={B: 90},
        seasons=dict(zip(SEASONS, [(1.0, 0.5), (0.7, 0.1)], strict=True)),
        outages={60: 0.6, 120: 0.4},
        regulators=[("Reg-1 Up.X", f"{A}-{TWIN}", "abc", 0.95, 1.05)],
        capacitors=[("Cap-1 Mid.X", B, "abc", 30, "yes")],
        grid={"bus": GRID},
        loads={"q_per_p": 0.3},
        pv={"curtailment": True},
        battery={"energy_budget_mwh": 3},
    )


def test_a_killed_run_on_sampled_scenarios_resumes(tmp_path):
    case = sdmgbs.scenarios(awkward_case(tmp_path / "Case-1 A.b"), tmp_path / "Set-1 A.b", 4)
    solve = ["solve", case, "--out", "Run-1 A.b", "--resume"]
    with started([SCRIPTS / "sdmgbs", *solve, "--gap", 0, "--time-limit", 3000], tmp_path) as job:
        wait_for(lambda: [*tmp_path.glob("Run-1 A.b/checkpoint/cuts-*.npz")][1:])
        job.send_signal(signal.SIGKILL)
    assert command(*solve, "--gap", 0.1, "--ac", "--ranks", 2, cwd=tmp_path).returncode == 0
    run = tmp_path / "Run-1 A.b"
    assert summary(run)["resumes"] == 1
    assert sdmgbs.verify(run, ac=True).passed
    assert set(pd.read_csv(run / "pickups.csv").bus) == {A, TWIN, B, C}
    assert "close Tie-1 Main.X" in (run / "switching_order.csv").read_text()


def test_every_other_command(tmp_path):
    case, quick = awkward_case(tmp_path / "Case-1 A.b"), {"gap": 0.2}
    assert sdmgbs.inspect(case)["scenarios"] == 4
    run = sdmgbs.solve(case, tmp_path / "solve", **quick).folder
    assert sdmgbs.solve(case, run, method="benders", gap=0.1, resume=True).gap <= 0.1
    names = {f"{season}_{minutes}" for season in SEASONS for minutes in (60, 120)}
    assert set(pd.read_csv(run / "scenarios.csv").scenario) == names
    plan = run / "plan.json"
    (tmp_path / "sweep.toml").write_text(
        f"format = 1\n[grid]\ncase = {json.dumps(case.name)}\ngap = 0.2\nac = true\n"
    )
    folders = [
        sdmgbs.evaluate(case, plan, tmp_path / "evaluate", **quick).folder,
        sdmgbs.compare(case, tmp_path / "compare", **quick).folder,
        sdmgbs.value(case, tmp_path / "value", **quick).folder,
        sdmgbs.validate(case, plan, tmp_path / "validate", samples=2, **quick).folder,
        sdmgbs.frontier(case, tmp_path / "frontier", scales=[1], **quick).folder,
        sdmgbs.frequency([0.1], [1], tmp_path / "frequency", case=case).folder,
        sdmgbs.sweep(tmp_path / "sweep.toml", tmp_path / "sweep").folder,
    ]
    assert all(sdmgbs.report(folder).is_file() for folder in folders)
    runs = [path.parent for path in tmp_path.rglob("summary.json")]
    assert len(runs) >= 10
    assert all(sdmgbs.verify(folder).passed for folder in runs)
    assert [summary(x)["ac"] is not None for x in runs if "sweep" in x.parts] == [True]
