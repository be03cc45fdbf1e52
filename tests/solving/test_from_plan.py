"""`--from-plan`: the first incumbent, the way on from it, and plans that are not allowed."""

import json
import shlex

import pyomo.environ as pyo
import pytest
from support.commands import sdmgbs as command
from support.commands import summary
from support.feeders import TOWN, add_tables, write_case
from support.own_rules import creator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.options import METHODS

# The battery carries 0.4 MW for five hours: 0.75 MVA and 2.5 MWh restore 20 * 0.4 * 5.
OPTIMUM, TOO_LARGE = 1 + 0.75 + 2.5 - 40, 1 + 2 + 5 - 40


def plan(power_mva=2.0, energy_mwh=5.0, bus="a"):
    battery = sdmgbs.Battery(bus=bus, power_mva=power_mva, energy_mwh=energy_mwh)
    return sdmgbs.Plan(batteries=[battery])


@pytest.fixture
def town(tmp_path):
    return write_case(tmp_path / "town", *TOWN)


def solve(case, known, **options):
    seen, options = [], {"gap": 1e-4, "report": False} | options
    result = sdmgbs.solve(
        case, case.parent / "run", from_plan=known, progress=seen.append, **options
    )
    return result, [x for x in seen if x.plan and x.plan.batteries]


@pytest.mark.parametrize(
    "options",
    [{"method": method, "plain": plain} for method in METHODS for plain in (False, True)]
    + [{"method": "ph", "ranks": 3, "spokes": True, "plain": plain} for plain in (False, True)],
    ids=str,
)
def test_it_is_the_first_incumbent_and_the_search_goes_on(town, options):
    result, seen = solve(town, plan(), **options)
    assert (seen[0].plan, seen[0].objective) == (plan(), pytest.approx(TOO_LARGE))
    assert result.objective == pytest.approx(OPTIMUM, abs=0.01)
    assert OPTIMUM - 0.5 < result.bound <= OPTIMUM + 1e-6


def test_the_recorded_command_repeats_the_run_without_the_file(town, tmp_path):
    file, run = tmp_path / "known.json", tmp_path / "run"
    file.write_text(json.dumps({"format": 1, **plan(0.8, 2.6).model_dump()}))
    flags = "--from-plan", file.name, "--gap", "0.5", "--plain"
    done = command("solve", town, "--out", run, *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first = summary(run)
    assert (first["objective"], first["plan_from"]) == (pytest.approx(4.4 - 40), "search")
    file.unlink()
    again = command(*shlex.split(first["command"])[1:], "--out", tmp_path / "again", cwd=run)
    assert again.returncode == 0, again.stderr
    assert (tmp_path / "again/plan.json").read_text() == (run / "plan.json").read_text()
    solve(town, None, overwrite=True)
    assert not (run / "from_plan.json").exists()


@creator
def small(model, plan, m, scenario):
    plan.small = pyo.Constraint(expr=sum(plan.energy_mwh.values()) <= 3)


@creator
def on_at_the_end(model, plan, m, scenario):
    m.on_at_the_end = pyo.Constraint(expr=sum(m.output_mw[b, 4] for b in plan.built) >= 0.3)


@pytest.mark.parametrize(
    ("known", "rules", "message"),
    [
        (plan(bus="moon"), None, "has no bus 'moon'"),
        (plan(energy_mwh=50), None, "50 is outside"),
        ("absent.json", None, "absent.json"),
        (plan(), small, "breaks a rule of"),
    ],
)
def test_a_plan_that_is_not_allowed_is_refused(town, known, rules, message):
    with pytest.raises(sdmgbs.InputError, match=f"^--from-plan: .*{message}"):
        solve(town, known, scenario_creator=rules)
    assert not (town.parent / "run").exists()


@pytest.mark.parametrize("rules", [None, on_at_the_end])
def test_a_plan_without_schedules_is_warned_of(town, rules, caplog):
    if not rules:
        add_tables(town, loads={"a": {"restore_within_minutes": 60}})
    result, _ = solve(town, plan(0.1, 0.1), scenario_creator=rules)
    assert "--from-plan: the search does not start from this plan" in caplog.text
    assert ("keeps the rules of" if rules else "deadline at bus a") in caplog.text
    assert result.objective == pytest.approx(OPTIMUM, abs=0.01)
