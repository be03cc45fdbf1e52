"""Regulators, capacitors, voltage levels and losses on feeders that can be worked out on paper.

Steps are an hour long, so a critical MW is worth 20 a step and any other MW 2. A line's mutual
impedance is 0.35 of its own, so a balanced load sees 0.65 of it.
"""

import numpy as np
import pytest
from support.commands import edit
from support.feeders import random_unbalanced_case, with_random_equipment, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods.all_plans import AllPlans
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.grouping import load_groups
from sdmgbs_decomp.results.run_folder import read_run

TIE = [("grid", "a")]


def evaluate(case, bus="a", power_mva=5, energy_mwh=20):
    plan = sdmgbs.Plan(
        batteries=[sdmgbs.Battery(bus=bus, power_mva=power_mva, energy_mwh=energy_mwh)]
    )
    result = sdmgbs.evaluate(case, plan, case.parent / "run", gap=1e-5)
    (schedule,) = read_run(result.folder).schedules.values()
    return round(result.investment - result.objective, 6), schedule


@pytest.mark.parametrize(
    "line", [("m", "n", 0), ("n", "m", 0)], ids=["forwards", "from its load side"]
)
@pytest.mark.parametrize(("reach", "restored"), [(1.1, True), (1.02, False)])
def test_a_regulator_holds_a_far_load_whichever_way_it_is_fed(tmp_path, line, reach, restored):
    # Each half drops v^2 by 2 * 13 * 0.9 / 12.47^2 = 0.15, and the limits span 0.2. From 0.952 the
    # regulator must reach 1.053, which takes a ratio of 1.052.
    lines, loads = [("a", "m", 20), line, ("n", "far", 20)], {"a": (100, True), "far": (900, False)}
    ratios = (1, reach) if line[0] == "m" else (1 / reach, 1)
    regulator = ("r", f"{line[0]}-{line[1]}", "abc", *ratios)
    value, found = evaluate(
        write_case(tmp_path / "case", TIE, loads, lines, regulators=[regulator])
    )
    assert value == 10 + 9 * restored
    if restored:
        assert (found.ratio["r"] ** (1 if line[0] == "m" else -1) > 1.051).all()
        assert sdmgbs.verify(tmp_path / "run", ac=True).ac.linear_error_pu.value < 0.04


def test_a_fixed_ratio_beyond_the_limits_keeps_its_block_dark(tmp_path):
    loads, switches = {"a": (100, True), "c": (100, True)}, [*TIE, ("a", "b")]
    fixed = [("r", "b-c", "abc", 1.2, 1.2)]
    value, found = evaluate(
        write_case(tmp_path / "case", switches, loads, [("b", "c", 0)], regulators=fixed)
    )
    assert (value, found.closed_step) == (10, {})


def test_a_regulator_before_the_tie_lets_the_grid_reach_a_far_load(tmp_path):
    lines = [("grid", "sub", 0), ("sub", "out", 0), ("a", "far", 18)]
    feeder = [("out", "a")], {"far": (900, True)}, lines
    for name, ratio, value in (("raised", 1.04, 20 * 0.9 * 3), ("plain", 1, 0)):
        tap = [("r", "sub-out", "abc", 1, ratio)]
        case = write_case(tmp_path / name / "case", *feeder, outages={0: 1}, regulators=tap)
        assert evaluate(case, power_mva=0.1)[0] == value


@pytest.mark.parametrize(("switched", "value"), [("no", 0), ("yes", 10)])
def test_a_battery_must_absorb_a_fixed_capacitor_but_not_a_switched_one(tmp_path, switched, value):
    bank = [("bank", "a", "abc", 900, switched)]
    found, schedule = evaluate(
        write_case(tmp_path / "case", TIE, {"a": (100, True)}, capacitors=bank), power_mva=0.5
    )
    assert (found, schedule.capacitor_step) == (value, {})


def test_a_capacitor_is_switched_in_to_carry_a_reactive_load(tmp_path):
    feeder, bank = (TIE, {"a": (200, True)}), [("bank", "a", "abc", 540, "yes")]
    case = write_case(tmp_path / "case", *feeder, capacitors=bank, loads={"q_per_p": 3})
    value, found = evaluate(case, power_mva=0.5)
    assert (value, found.capacitor_step) == (20, {"bank": 0})
    assert found.batteries["a"].q_mvar == pytest.approx(0.02)


def test_losses_and_shunts_are_supplied_but_not_counted(tmp_path):
    network = {"loss_allowance": 0.1, "reactive_loss_allowance": 0.2}
    shunts = [("a", phase, 5, -8) for phase in "abc"]
    value, found = evaluate(
        write_case(tmp_path / "case", TIE, {"a": (300, True)}, shunts=shunts, network=network)
    )
    assert value == 30
    assert found.batteries["a"].p_mw == pytest.approx(0.115)
    assert found.batteries["a"].q_mvar == pytest.approx(0.012)


def test_an_impedance_counts_at_the_voltage_of_its_bus(tmp_path):
    case = write_case(tmp_path / "case", TIE, {"c": (90, True)}, [("a", "b", 9), ("b", "c", 1)])
    third = 12.47 / 3
    (case / "buses.csv").write_text(
        f"bus,phases,base_kv\ngrid,abc,\na,abc,\nb,abc,{third}\nc,abc,{third}"
    )
    lines = load_case(case).feeder.lines
    assert lines["b-c"].impedance_ohm == pytest.approx(lines["a-b"].impedance_ohm)


def test_unloaded_spurs_and_lines_in_series_change_nothing(tmp_path):
    loads = {"a": (100, True), "far": ({"a": 300, "b": 100}, False)}
    pieces = [(f"n{k}" if k else "a", f"n{k + 1}" if k < 49 else "far", 0.2) for k in range(50)]
    spurs = [(f"n{k}", f"spur{k}", 3) for k in range(1, 50)]
    sizes, voltages = [], []
    for name, lines in (("short", [("a", "far", 10)]), ("long", pieces + spurs)):
        case = write_case(
            tmp_path / name / "case", TIE, loads, lines, battery={"candidate_buses": ["a"]}
        )
        found = sdmgbs.solve(case, tmp_path / name / "run", gap=1e-4)
        sizes.append((found.objective, *read_run(found.folder).summary.model_size.values()))
        voltages.append(read_run(found.folder).schedules["day_600"].batteries["a"].voltage_pu)
    assert sizes[0] == pytest.approx(sizes[1])
    assert voltages[0] == pytest.approx(voltages[1])


@pytest.mark.parametrize("in_one_milp", [True, False])
def test_where_voltage_binds_the_battery_moves(tmp_path, monkeypatch, in_one_milp):
    """The centre of the load is at near. From there the remote phase drops v^2 by 0.26."""
    loads = {"a": (900, True), "remote": ({"a": 200}, False)}
    lines = [("a", "near", 4), ("near", "middle", 14), ("middle", "remote", 20)]
    feeder = {"objective": {"value_per_weighted_mwh": 20}, "horizon": {"steps": 3}}
    case = write_case(tmp_path / "case", TIE, loads, lines, **feeder)
    if not in_one_milp:
        monkeypatch.setattr(AllPlans, "is_due", lambda *_, **__: False)
    notes = []
    found = sdmgbs.solve(case, tmp_path / "run", progress=notes.append)
    assert next(now.plan for now in notes if now.plan).batteries[0].bus == "near"
    assert found.plan.batteries[0].bus == "middle"
    assert in_one_milp or "fitted a plan to the network" in [now.activity for now in notes]
    assert "remote" in read_run(found.folder).schedules["day_600"].restored_step


def test_the_margin_keeps_schedules_above_the_limit(tmp_path):
    # The line drops v^2 by 0.188: within 0.95 to 1.05, but not within 0.96 to 1.05.
    feeder = TIE, {"a": (100, True), "far": (900, False)}, [("a", "far", 25)]
    for margin, value in ((0, 19), (0.01, 10)):
        case = write_case(
            tmp_path / str(margin) / "case", *feeder, network={"voltage_margin_pu": margin}
        )
        assert evaluate(case)[0] == value


def test_on_three_wires_a_battery_cannot_balance_the_grid_through_a_neutral(tmp_path):
    """The grid's 0.25 MVA a phase need the battery to shift 0.2 MW, less a third without one."""
    loads = {"a": (30, True), "far": ({"a": 450}, False)}
    case = write_case(
        tmp_path / "case",
        TIE,
        loads,
        [("a", "far", 0)],
        outages={0: 1},
        grid={"rating_mva": 0.75, "three_wire": True},
    )
    _, found = evaluate(case, power_mva=0.7, energy_mwh=0.5)
    assert sdmgbs.verify(tmp_path / "run").passed
    edit(tmp_path / "run/case/case.toml", "three_wire = true", "three_wire = false")
    assert "far" in found.restored_step
    assert [x.rule for x in sdmgbs.verify(tmp_path / "run").violations] == ["grid-rating"]


@pytest.mark.parametrize("seed", range(2))
def test_methods_bracket_each_other_on_feeders_with_equipment(tmp_path, seed):
    case = with_random_equipment(random_unbalanced_case(tmp_path / "case", seed), seed)
    results = [sdmgbs.solve(case, tmp_path / x, method=x, gap=0.1) for x in ("benders", "ph")]
    assert max(r.bound for r in results) <= min(r.objective for r in results) + 1e-6


def test_loads_switched_together_do_not_limit_the_bound(tmp_path):
    """Energy for exactly 7 of 90 equal loads over one step, which no groups of three add up to."""
    lines = [(f"n{k}" if k else "a", f"n{k + 1}", 0) for k in range(90)]
    loads = {f"n{k + 1}": (100, False) for k in range(90)}
    case = write_case(tmp_path / "case", TIE, loads, lines, horizon={"steps": 1})
    assert max(map(len, load_groups(load_case(case).feeder, "neighbours").values())) > 1
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=5, energy_mwh=0.701 / 0.8)])
    result = sdmgbs.evaluate(case, plan, tmp_path / "run", gap=1e-4)
    assert result.investment - result.bound >= 2 * 0.7 - 1e-6
    assert np.isclose(result.investment - result.objective, 2 * np.array([0.6, 0.7])).any()
