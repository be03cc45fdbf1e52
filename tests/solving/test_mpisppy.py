"""mpi-sppy's hub and spokes, and its own driver."""

import json
import re
import shlex
import sys

import pytest
from support.commands import ROOT, mpiexec, run
from support.commands import sdmgbs as command
from support.feeders import TOWN, write_case

import sdmgbs_decomp as sdmgbs


@pytest.mark.parametrize("ranks", [3, 7])
def test_hub_and_spokes_agree_with_benders(tmp_path, solved_demo, ranks):
    arguments = "solve", "demo", "--method", "ph", "--spokes", "--out", "run"
    done = command(*arguments, cwd=tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "on the hub" in done.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["status"] == "gap_reached"
    assert summary["bound"] <= solved_demo.objective
    assert solved_demo.bound <= summary["objective"]
    assert sdmgbs.verify(tmp_path / "run").passed
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("spokes", [None, False])
def test_three_ranks_for_each_scenario_are_enough_for_spokes(tmp_path, spokes):
    # The battery carries 0.4 MW for five hours: 0.75 MVA and 2.5 MWh restore 20 * 0.4 * 5.
    case, seen = write_case(tmp_path / "case", [("grid", "a")], {"a": (400, True)}), []
    options = {"method": "ph", "gap": 1e-4, "ranks": 3, "spokes": spokes}
    result = sdmgbs.solve(case, tmp_path / "run", progress=seen.append, **options)
    assert result.objective == pytest.approx(1 + 0.75 + 2.5 - 40, abs=4e-3)
    assert result.status == "gap_reached"
    assert any("on the hub" in progress.activity for progress in seen) == (spokes is None)


def test_the_documented_generic_cylinders_command(tmp_path):
    page = (ROOT / "docs/plain.md").read_text(encoding="utf-8")
    (text,) = re.findall(r"mpiexec -n 3 python (.*?[^\\])\n", page, re.DOTALL)
    # The optimum is 1 + 0.75 + 2 - 40; test_optimum.py works it out.
    case = write_case(
        tmp_path / "a", [("grid", "a")], {"a": (400, True)}, outages={0: 0.5, 60: 0.5}
    )
    arguments = shlex.split(text.replace("\\\n", "").replace("--case demo", "--case a"))
    done = run([*mpiexec(3), sys.executable, *arguments], tmp_path)
    assert done.returncode == 0, done.stderr
    bound, _ = map(float, re.findall(r"(-\d+\.\d+) +(-\d+\.\d+) ", done.stdout)[-1])
    assert -36.25 * 1.03 < bound <= -36.25 + 1e-4
    result = sdmgbs.evaluate(case, tmp_path / "found.json", tmp_path / "run")
    assert result.objective == pytest.approx(-36.25, rel=0.03)


def test_a_users_module_runs_under_generic_cylinders_as_documented(tmp_path):
    page = (ROOT / "docs/plain.md").read_text(encoding="utf-8")
    lines = re.findall("```python\n(.*?)```", page, re.DOTALL)[-1]
    module = tmp_path / "rules.py"
    module.write_text((ROOT / "examples/peak_charge.py").read_text() + lines)
    case = write_case(tmp_path / "a", *TOWN, outages={0: 0.5, 60: 0.5})
    (text,) = re.findall(r"\npython (.*?[^\\])\n", page, re.DOTALL)
    arguments = shlex.split(text.replace("\\\n", "").replace("--case demo", "--case a"))
    done = run([sys.executable, *arguments], tmp_path)
    assert done.returncode == 0, done.stderr
    # As above, and a peak of 0.4 MW at a price of 2 in each scenario.
    optimum = pytest.approx(-36.25 + 2 * 0.4, rel=1e-3)
    assert float(re.findall(r"EF objective: (\S+)", done.stdout)[0]) == optimum
    plan = tmp_path / "found.json"
    assert (
        sdmgbs.evaluate(case, plan, tmp_path / "run", scenario_creator=module).objective == optimum
    )
