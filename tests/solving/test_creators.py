"""A user's scenario creator: optima worked out on paper, refusals, and what a run records."""

import hashlib
import shutil

import pyomo.environ as pyo
import pytest
from support import own_rules
from support.commands import ROOT, edit, summary
from support.commands import sdmgbs as command
from support.feeders import MONEY, fixed_sizes, write_case
from support.own_rules import creator
from support.tables import said  # noqa: F401

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.results.run_folder import read_run

FEEDER = (
    [("grid", "a")],
    {"a": (200, True), "shop": (100, False), "mill": (200, False)},
    [("a", "shop", 0), ("a", "mill", 0)],
)
# The load is 1, 1, 1, 0.5, 0.5 of nominal: 4 hours in all. The grid is back at step 2, or never.
SETTINGS = {
    "seasons": {"day": ([1, 1, 1, 0.5, 0.5], 0)},
    "outages": {60: 0.5, 600: 0.5},
    "objective": {"price_per_mva": 0, "price_per_mwh": 0.4},
    "battery": fixed_sizes(3, 0.1) | {"max_energy_mwh": 9},
}
# A battery costs 1, and 0.5 for each MWh that it can give. The critical load is worth 16 and takes
# 0.8 MWh. Other load is worth 2 for each MWh; the long outage sizes the battery.
STOCK = 1 + 0.5 * 2.0 - 16 - 2 * 1.2
OPTIMA = {
    # Only the short outage has other load, from step 2: 0.6 MWh. Until the tie conducts at step 4,
    # that takes 0.45 MWh of the battery, and the critical load 0.7.
    "by_outage": 1 + 0.5 * 1.15 - 16 - 0.5 * 2 * 0.6,
    # The shop is on throughout, and the mill from step 3.
    "by_load_curve": 1 + 0.5 * 1.4 - 16 - 2 * 0.6,
    # The short outage, which has all the load for 3.5 hours on the battery, sizes it.
    "in_one_scenario": 1 + 0.5 * 1.75 - 16 - 0.5 * 2 * (1.2 + 0.4),
    # The shop is not worth its fee.
    "second_stage_cost": 1 + 0.5 * 1.6 - 16 - 2 * 0.8 + 0.5 + 1,
    "unbounded_helper": STOCK + 3 * 0.5,
    # With 1.6 MWh, the long outage has 0.8 MWh of other load. The short one needs 1.75 for all of
    # it, so the mill waits a step there.
    "first_stage_rule": 1 + 0.25 + 0.5 * 1.6 - 16 - 0.5 * 2 * (0.8 + 1.0),
}

ON_TWO_RANKS = {"benders": "second_stage_cost", "ph": "first_stage_rule", "ef": "in_one_scenario"}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("creators") / "case", *FEEDER, **SETTINGS)


def solve(case, out, change, **options):
    return sdmgbs.solve(
        case, out, scenario_creator=change, **{"gap": 1e-4, "report": False} | options
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OPTIMA)
def test_every_method_finds_the_optimum(case, tmp_path, name, method):
    ranks = 2 if ON_TWO_RANKS[method] == name else None
    result = solve(case, tmp_path / "run", getattr(own_rules, name), method=method, ranks=ranks)
    assert result.objective == pytest.approx(OPTIMA[name], rel=2e-4)
    assert (result.bound <= OPTIMA[name] + 1e-6, result.status) == (True, "gap_reached")
    assert sdmgbs.verify(result.folder).passed


def test_the_stock_creator_changes_nothing(case, tmp_path):
    assert solve(case, tmp_path, sdmgbs.scenario_creator).objective == pytest.approx(
        STOCK, rel=2e-4
    )


def test_a_rule_on_what_the_coarse_models_lack(tmp_path):
    """At 0.97 p.u. the line carries the shop's 100 kW, and not the mill's too."""
    lines = [("a", "shop", 50), ("shop", "mill", 0)]
    settings = SETTINGS | {"outages": {600: 1}, "battery": {"candidate_buses": ["a"]}}
    case = write_case(
        tmp_path / "case", *FEEDER[:2], lines, **settings | {"seasons": {"day": (1, 0)}}
    )

    @creator
    def narrow(model, plan, m, scenario):
        for t in range(scenario.steps):
            m.voltage_squared["mill", 0, t].setlb(0.97**2)
            m.voltage_squared["a", 0, t].setub(1)

    run = read_run(solve(case, tmp_path / "run", narrow, gap=0.02).folder)
    assert run.schedules["day_600"].restored_step == {"a": 0, "shop": 0}


def add(rule):
    return creator(lambda model, plan, m, _: m.add_component("mine", rule(model, plan, m)))


def new_decision(model, plan, m):
    plan.diesel = pyo.Var(bounds=(0, 1))
    return pyo.Constraint(expr=m.output_mw["a", 0] <= plan.diesel)


def gain(model, plan, m):
    m.gain = pyo.Var()
    model.cost.expr -= m.gain
    return pyo.Block()


REFUSED = {
    r"restoration.mine: is not linear": add(
        lambda _, plan, m: pyo.Constraint(expr=m.started["a"] * plan.power_mva["a"] <= 1)
    ),
    r"restoration.mine: is a SOSConstraint": add(
        lambda _, plan, m: pyo.SOSConstraint(var=m.started, sos=1)
    ),
    r"restoration.load_stays_on: was removed or deactivated": creator(
        lambda _, plan, m, s: m.load_stays_on.deactivate()
    ),
    r"plan.power_budget: was changed": creator(
        lambda _, plan, m, s: plan.power_budget.set_value(plan.power_mva["a"] <= 99)
    ),
    r"plan.power_mva\[a\]: has wider bounds": creator(
        lambda _, plan, m, s: plan.power_mva["a"].setub(99)
    ),
    r"uses restoration.island_hz": add(
        lambda _, p, m: pyo.Constraint(expr=sum(m.island_hz.values()) <= 1)
    ),
    r"plan.diesel, a new first-stage decision": add(new_decision),
    r"restoration.gain: lets the cost fall without end": add(gain),
    r"restoration.mine: cannot all hold": add(
        lambda _, p, m: pyo.Constraint(expr=m.started["a"] >= 2)
    ),
    r"scenario day_60: KeyError.*barn": creator(lambda _, plan, m, s: plan.built["barn"]),
    r"load_stays_on: was removed": creator(lambda _, p, m, s: m.del_component("load_stays_on")),
    r"runs_throughout: was removed": creator(
        lambda _, p, m, s: [x.deactivate() for x in m.component_objects(pyo.Constraint)]
    ),
    r"restoration.load_stays_on: has had a member removed": creator(
        lambda _, p, m, s: m.load_stays_on.__delitem__(("shop", 1))
    ),
    r"plan.built\[a\]: has another domain": creator(
        lambda model, *_: pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    ),
    r"restoration.mine: has a domain with gaps": add(
        lambda *_: pyo.Var(within=pyo.RangeSet(0, 10, 2))
    ),
    r"cost: is maximised": creator(lambda model, *_: model.cost.set_sense(pyo.maximize)),
    r"restoration.mine: the model needs exactly one": add(lambda *_: pyo.Objective(expr=1)),
    r"must not change the scenario or its probability": creator(
        lambda model, *_: setattr(model, "_mpisppy_probability", 0.9)
    ),
    r"scenario.load_mw: was changed": creator(lambda _, p, m, s: s.load_mw.update(shop=1)),
    r"ties the second stage to hardened": own_rules.hardening,
    r"restoration.started\[a\]: is made non-anticipative": creator(
        lambda model, plan, m, s: own_rules.list_at_the_root(model, m.started["a"])
    ),
    r"must return the model": lambda name, **_: pyo.ConcreteModel(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name(case, tmp_path, message):
    with pytest.raises(sdmgbs.InputError, match=message):
        solve(case, tmp_path / "run", REFUSED[message])
    assert not (tmp_path / "run").exists()


def test_a_rule_that_no_schedule_keeps_is_named(case, tmp_path):
    dry = add(
        lambda _, plan, m: pyo.Constraint(
            expr=m.block_live["B1", 0] >= 1 + sum(m.started.values()) / 2
        )
    )
    with pytest.raises(
        sdmgbs.NoPlanError, match=r"no schedule was found that keeps restoration\.mine"
    ):
        solve(case, tmp_path / "run", dry)


@pytest.mark.parametrize("options", [{}, {"plain": True, "method": "benders"}])
def test_rules_that_no_one_plan_keeps_are_named(case, tmp_path, options):
    @creator
    def at_odds(model, plan, m, scenario):
        stored = sum(plan.energy_mwh.values())
        model.harmless = pyo.Constraint(expr=stored <= 8)
        model.size = pyo.Constraint(expr=stored <= 1 if scenario.name == "day_60" else stored >= 3)

    with pytest.raises(sdmgbs.NoPlanError, match=r"keeps size in day_60, size in day_600$"):
        solve(case, tmp_path / "run", at_odds, **options)


def test_a_decision_listed_at_the_root_is_refused_on_the_other_paths_too(case, tmp_path):
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=3, energy_mwh=2)])
    with pytest.raises(sdmgbs.InputError, match="hardened, a new first-stage decision"):
        sdmgbs.evaluate(case, plan, tmp_path / "run", scenario_creator=own_rules.hardening)
    with pytest.raises(sdmgbs.InputError, match="hardened, a new first-stage decision"):
        solve(case, tmp_path / "run", own_rules.hardening, plain=True, method="ef")


def test_a_given_plan_that_breaks_a_rule_is_not_valued(case, tmp_path):
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=3, energy_mwh=2)])
    with pytest.raises(sdmgbs.NoPlanError, match=r"plan\.at_the_shop"):
        sdmgbs.evaluate(case, plan, tmp_path / "run", scenario_creator=own_rules.first_stage_rule)


def test_a_rule_can_call_for_a_battery_that_does_not_pay(tmp_path):
    settings = {x: SETTINGS[x] for x in ("seasons", "battery")} | {"outages": {60: 1}}
    case = write_case(tmp_path / "case", *FEEDER, **settings, money=MONEY)
    at_once = creator(lambda _, plan, m, s: m.block_live["B1", 0].setlb(1))
    assert not sdmgbs.solve(case, tmp_path / "stock", report=False).plan.batteries
    result = solve(case, tmp_path / "run", at_once, gap=0.01)
    assert (len(result.plan.batteries), result.money.net_benefit < 0) == (1, True)
    assert sdmgbs.verify(result.folder).passed


def test_a_checkpoint_of_another_model_keeps_its_plan_and_no_bound(case, tmp_path, said):  # noqa: F811
    seen, run = [], tmp_path / "run"
    strict = solve(case, run, own_rules.by_outage)
    assert solve(case, run, own_rules.by_outage, resume=True).bound == strict.bound
    assert not [x for x in said if "another model" in x]
    loose = solve(case, run, None, resume=True, progress=seen.append)
    assert len([x for x in said if "another model" in x]) == 1
    assert next(x.plan for x in seen if x.plan) == strict.plan.model_copy(
        update={"sync_switches": ()}
    )
    assert loose.bound <= STOCK + 1e-6
    assert loose.objective == pytest.approx(STOCK, rel=2e-4)
    assert solve(case, run, own_rules.by_outage, resume=True).objective == pytest.approx(
        strict.objective, rel=2e-4
    )


def test_a_change_to_the_stock_model_is_noticed_too(case, tmp_path, monkeypatch):
    with monkeypatch.context() as stricter:
        stricter.setattr("sdmgbs_decomp.model.inputs.rating_polygon", lambda _: [(7, 0), (7, 0.1)])
        assert solve(case, tmp_path / "run", None).bound > STOCK + 0.1
    assert solve(case, tmp_path / "run", None, resume=True).bound <= STOCK + 1e-6


def test_a_module_is_recorded_and_never_run_from_the_run(case, tmp_path):
    module = shutil.copy(ROOT / "examples/peak_charge.py", tmp_path / "my rules.py")
    done = command("solve", case, "--module", module, "--out", "run", "--ac", cwd=tmp_path)
    assert "from " + str(module) in done.stdout
    run = tmp_path / "run"
    assert summary(run)["module"]["sha256"] == hashlib.sha256(module.read_bytes()).hexdigest()
    assert summary(run)["objective"] == pytest.approx(STOCK + 2 * 0.5, rel=0.01)
    module.write_text("raise SystemExit(9)")
    assert "were checked by the run, not here" in command("verify", run, cwd=tmp_path).stdout
    edit(run / "added_costs.csv", "day_60,", "day_60,1")
    assert [x.rule for x in sdmgbs.verify(run).violations][:1] == ["summary"]
    again = command("solve", case, "--module", module, cwd=tmp_path)
    assert (again.returncode, "my rules.py, line 1: SystemExit" in again.stderr) == (2, True)


def test_the_studies_and_sweeps_take_a_creator(case, tmp_path):
    own = {"scenario_creator": own_rules.second_stage_cost, "gap": 1e-3}
    optimum = pytest.approx(OPTIMA["second_stage_cost"], rel=2e-3)
    figures = sdmgbs.value(case, tmp_path / "value", **own).figures
    assert (figures["stochastic"], figures["wait_and_see"] > OPTIMA["second_stage_cost"] - 0.1) == (
        optimum,
        True,
    )
    assert [x.objective for x in sdmgbs.compare(case, tmp_path / "compare", **own).methods] == [
        optimum
    ] * 3
    shutil.copy(ROOT / "examples/wait_for_the_grid.py", tmp_path)
    (tmp_path / "sweep.toml").write_text(
        f"format = 1\n[grid]\ncase = '{case}'\ngap = 1e-3\nmodule = ['wait_for_the_grid.py', '']\n"
    )
    runs = sdmgbs.sweep(tmp_path / "sweep.toml", tmp_path / "sweep").folder / "runs"
    found = sorted(summary(run)["objective"] for run in runs.iterdir())
    assert found == pytest.approx([STOCK, OPTIMA["by_outage"] + 0.5], rel=2e-3)
