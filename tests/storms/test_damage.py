"""Broken lines and switches, where the answer can be worked out.

Steps are hours. A critical MWh is worth 20, or 30 thousand a year in money. A battery can give
80 % of its capacity, and take up 8/15 of its rating in one step.
"""

import pytest
from support.feeders import (
    BOTH_RULES,
    MONEY,
    NO_FORESIGHT,
    SHEDDING,
    fixed_sizes,
    storms,
    write_case,
)
from support.storm_cases import ANNUITY, CHAIN, NO_BATTERY_PAYS, TIE, TOKEN, generator, solves_to

TWO_TOWNS = {"a": (200, True), "b": (300, True)}
FUSED = {"lines": {"a-d": {"fuse": "yes"}}}


@pytest.mark.parametrize(("operation", "method"), [({}, "benders"), (BOTH_RULES, "ef")])
def test_a_tie_feeds_round_a_broken_line(tmp_path, operation, method):
    """The grid reaches a at step 2, b at 3 and c at 4: 0.5 + 0.8 + 0.9 MWh by the end of step 6.

    With b's line broken until step 6, c is fed through d and e at step 5: 0.5 + 0.2 + 0.6 MWh.
    """
    switches = [*CHAIN, ("b2", "c"), ("a", "d"), ("d", "e"), ("e", "c")]
    loads = {"a": (100, True), "b": (200, True), "c": (300, True)}
    settings = {"battery": TOKEN | {"candidate_buses": ["a"]}, "horizon": {"steps": 7}}
    settings |= {"tables": storms((0, 0.5, {}), (0, 0.5, {"b-b2": 300})), "operation": operation}
    case = write_case(tmp_path / "case", switches, loads, [("b", "b2", 0)], **settings)
    run = solves_to(1.2 - 20 * (2.2 + 1.3) / 2, case, method)
    assert run.schedules["day_0"].restored_step == {"a": 2, "b": 3, "c": 4}
    assert run.schedules["day_0_d1"].restored_step == {"a": 2, "b": 6, "c": 5}
    assert run.schedules["day_0_d1"].closed_step["e-c"] == 5


@pytest.mark.parametrize(
    ("operation", "method", "mwh", "switch"),
    [({}, "benders", 1.5, 500), ({}, "ph", 1.5, 500), (SHEDDING, "ef", 0.9, 0)],
)
def test_an_island_behind_the_damage_rejoins(tmp_path, operation, method, mwh, switch):
    """The grid feeds a from step 2. The switch to b is mended at step 4, and conducts from step 5.

    So b's battery has to last five hours, not seven, which saves 7,500 for a switch of 500. With
    shedding it covers the three hours to the repair, after which all load counts, and stops.
    """
    settings = {"money": MONEY | {"price_per_sync_switch": 500}, "operation": operation}
    settings |= {"battery": {"candidate_buses": ["b"]}, "horizon": {"steps": 7}}
    tables = storms((0, 1, {"a-b": 180}))
    case = write_case(tmp_path / "case", CHAIN, TWO_TOWNS, tables=tables, **settings)
    capital = 1000 + 20 * 562.5 + 10_000 * mwh / 0.8 + switch
    run = solves_to(ANNUITY * capital / 1000 - 30 * (0.2 * 5 + 0.3 * 7), case, method)
    schedule = run.schedules["day_0_d0"]
    assert schedule.closed_step == {"grid-a": 2, "a-b": 4}
    assert schedule.restored_step == {"a": 2, "b": 0}
    assert ("a-b" in run.plan.sync_switches) == bool(switch)
    assert run.summary.money.avoided_loss == pytest.approx(30_000 * 0.9)


def with_a_lateral(folder, fuse, operation):
    tables = storms((600, 1, {"a-d": 60})) | {"lines": {"a-d": {"fuse": fuse}}}
    settings = {"battery": fixed_sizes(1, 3) | {"candidate_buses": ["a"]}, "operation": operation}
    settings |= {"loads": {"cold_load_surge": [0.5]}, "seasons": {"day": (1, 1)}, "tables": tables}
    loads = {"a": (200, True), "d": (100, True)}
    return write_case(folder / "case", TIE, loads, [("a", "d", 0)], {"d": 60}, **settings)


@pytest.mark.parametrize(("operation", "method", "mwh"), [({}, "ph", 1.45), (SHEDDING, "ef", 1.3)])
def test_a_fused_lateral_waits_while_its_block_is_live(tmp_path, operation, method, mwh):
    """d comes on at step 2 with its own surge, and its PV a step later.

    That is 1 MWh at a and 0.3 at d. The surges are 0.15 more, which have no value with shedding.
    """
    run = solves_to(5 - 20 * mwh, with_a_lateral(tmp_path, "yes", operation), method)
    schedule = run.schedules["day_600_d0"]
    assert schedule.restored_step == {"a": 0, "d": 2}
    output = schedule.batteries["a"].p_mw.sum(axis=1)
    assert output == pytest.approx([0.3, 0.2, 0.35, 0.24, 0.24], abs=1e-5)


@pytest.mark.parametrize(("operation", "method", "mwh"), [({}, "ef", 0), (SHEDDING, "ph", 0.9)])
def test_without_the_fuse_the_whole_block_waits(tmp_path, operation, method, mwh):
    """By the paper's rules the battery then misses its start. With shedding it starts at step 2."""
    solves_to(5 - 20 * mwh, with_a_lateral(tmp_path, "no", operation), method)


@pytest.mark.parametrize(("operation", "method"), [({}, "ef"), (BOTH_RULES, "benders")])
def test_what_is_never_repaired(tmp_path, operation, method):
    """a has 0.6 MWh from the grid. Behind a broken switch, b gets 1.5 from a battery of 0.5625 MVA
    and 1.875 MWh. With its own line broken it gets nothing, from the battery or from the grid.
    """
    tables = storms((0, 0.5, {"a-b": ""}), (0, 0.5, {"b-e": "never"}))
    settings = {"battery": {"candidate_buses": ["b"]}, "operation": operation, "tables": tables}
    case = write_case(tmp_path / "case", CHAIN, TWO_TOWNS, [("b", "e", 0)], **settings)
    run = solves_to(1 + 0.5625 + 1.875 - 20 * (0.6 + 1.5 / 2), case, method)
    assert [x.closed_step for x in run.schedules.values()] == [{"grid-a": 2}] * 2
    assert run.schedules["day_0_d1"].restored_step == {"a": 2}


@pytest.mark.parametrize(
    ("broken", "operation", "method", "hours", "gained_mwh"),
    [
        ({"a-b": 150, "a-d": 200}, {}, "benders", (3.5, 3.5, 8 / 3), 0.2 * 2.5),
        ({"a-d": 200}, SHEDDING, "ph", (5, 5, 8 / 3), 0.2),
        ({"a-b": ""}, {}, "ef", (3, 0, 3), 0.3 * 3),
    ],
    ids=["switch and lateral", "lateral", "never"],
)
def test_damage_in_money(tmp_path, broken, operation, method, hours, gained_mwh):
    """The outage is 60 minutes of 360, and the grid feeds a from minute 180.

    With no battery, `hours` count at a, b and d: all from the later of the outage and the switch's
    repair, but d only from its own; if the switch stays broken, only what is served. A battery at a
    adds a's hours before that, and d's if its line is whole. It cannot reach b in time.
    """
    settings = {"battery": fixed_sizes(1, 2) | {"candidate_buses": ["a"]}, "horizon": {"steps": 6}}
    settings |= {"money": MONEY | {"price_per_kva": 2, "price_per_kwh": 1}, "operation": operation}
    loads, tables = TWO_TOWNS | {"d": (100, True)}, storms((60, 1, broken)) | FUSED
    case = write_case(tmp_path / "case", CHAIN, loads, [("a", "d", 0)], tables=tables, **settings)
    anyway = 0.2 * hours[0] + 0.3 * hours[1] + 0.1 * hours[2]
    run = solves_to(ANNUITY * 5 - 30 * (anyway + gained_mwh), case, method)
    assert run.summary.money.avoided_loss == pytest.approx(30_000 * gained_mwh)


@pytest.mark.parametrize(
    ("operation", "other", "method", "mwh"),
    [
        (NO_FORESIGHT, "ice", "ph", 1.1 + 0),
        (NO_FORESIGHT, "wind", "ef", 1.55 + 0),
        (BOTH_RULES, "ice", "benders", 1.55 + 0.75),
        (BOTH_RULES, "wind", "ph", 1.55 + 0.8),
    ],
)
def test_the_damage_is_known_but_not_the_outage(tmp_path, operation, other, method, mwh):
    """d stays dark. The battery has 0.8 MWh for a's 1.55, enough only until the tie closes early.

    With one pattern for both outages it cannot risk a start, or with shedding serves the first
    three steps in both. With two patterns the outages can be told apart from the beginning.
    """
    tables = storms((0, 0.5, {}), (600, 0.5, {})) | FUSED
    for row, name in zip(tables["scenario_set"], ("ice", other), strict=True):
        row["damage"] = name
    names = sorted({"ice", other})
    tables["damage"] = [{"damage": x, "element": "a-d", "repair_minutes": ""} for x in names]
    settings = {"battery": fixed_sizes(1, 1) | {"candidate_buses": ["a"]}, "operation": operation}
    settings |= {"seasons": {"day": ([0.25, 0.2, 0.3, 0.4, 0.4], 0)}, "tables": tables}
    loads = {"a": (1000, True), "d": (500, True)}
    case = write_case(tmp_path / "case", TIE, loads, [("a", "d", 0)], **settings)
    solves_to(3 - 20 * mwh / 2, case, method)


@pytest.mark.parametrize(
    ("operation", "method", "hours"), [({}, "benders", 3), (BOTH_RULES, "ef", 27)]
)
def test_the_horizon_follows_a_day_long_repair(tmp_path, operation, method, hours):
    """The switch is mended at hour 25, and three steps follow. Without damage, b's generator picks
    up a at hour 1 and joins the grid: 27 hours at a and 28 at b.

    With it, a has 26 from the grid. The tank lasts 25 hours, so by the paper's rules b awaits the
    repair. With shedding b is dark for just the hour before it is picked up.
    """
    tables = storms((0, 0.5, {}), (0, 0.5, {"a-b": 1440})) | generator("b", fuel_litres=2130)
    horizon = {"steps": None, "long_step_minutes": 240, "restoration_steps": 3}
    settings = {"horizon": horizon, "operation": operation, "objective": NO_BATTERY_PAYS}
    case = write_case(tmp_path / "case", CHAIN, TWO_TOWNS, hours=24, tables=tables, **settings)
    run = solves_to(-20 * (0.2 * (27 + 26) + 0.3 * (28 + hours)) / 2, case, method)
    assert [run.case.clock(x).edges[-1] for x in run.case.scenarios.values()] == [28 * 60] * 2
    assert run.case.most_steps < 28
