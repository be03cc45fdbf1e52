"""Loads that have no switch, and so come on with their block."""

from dataclasses import replace

import pytest
from support.feeders import BOTH_RULES, write_case
from support.small_cases import by_extensive_form, small_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.reporting.order import switching_order
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.replay import replay_schedule
from sdmgbs_decomp.verification.switching import replay_switching


def evaluated(folder, *, switchable):
    """A hospital of 100 kW and houses of 300 kW have 0.8 MWh for five hours."""
    case = write_case(
        folder / "case",
        [("grid", "a", "tie")],
        {"a": (100, True), "houses": (300, False)},
        [("a", "houses", 0.01)],
        outages={600: 1},
        operation=BOTH_RULES,
        loads={"switchable": switchable},
    )
    plan = Plan(batteries=(Battery(bus="a", power_mva=2, energy_mwh=1),))
    return read_run(sdmgbs.evaluate(case, plan, folder / "run", gap=1e-4, report=False).folder)


@pytest.mark.parametrize(("switchable", "mwh"), [(True, (0.5, 0.3)), (False, (0.2, 0.6))])
def test_houses_without_a_switch_use_up_the_hospitals_battery(tmp_path, switchable, mwh):
    (energy,) = evaluated(tmp_path, switchable=switchable).energies.values()
    assert (energy.critical_mwh, energy.non_critical_mwh) == pytest.approx(mwh)
    assert energy.value == pytest.approx(2 * (10 * mwh[0] + mwh[1]))


def test_no_order_switches_them_and_the_replay_rejects_one_that_is_held_back(tmp_path):
    run = evaluated(tmp_path, switchable=False)
    ((name, schedule),) = run.schedules.items()
    scenario = run.case.scenarios[name]
    timeline = replay_switching(run.case, run.plan, scenario, schedule, Findings(name))
    assert not [x for x in switching_order(run, name, timeline) if "houses" in x.element]
    held_back = replace(schedule, restored={"a": schedule.restored["a"]})
    violations, _ = replay_schedule(run.case, run.plan, scenario, held_back)
    assert "the load without a switch at bus houses is not restored" in violations[0].message


@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_case_agrees_with_its_plain_extensive_form(tmp_path, seed):
    creator = small_case(folder := tmp_path / "case", seed)
    unswitched = sdmgbs.read_case(folder).with_changes({"loads.switchable": False})
    found = sdmgbs.solve(
        unswitched, tmp_path / "run", gap=0.003, report=False, scenario_creator=creator
    )
    whole = by_extensive_form(unswitched.save(tmp_path / "unswitched"), creator, 30)
    assert (whole.disagreement(found), found.status) == (None, "gap_reached")
