"""Load that even the grid cannot serve, against answers on paper and the solved schedules."""

import numpy as np
import pytest
from support.commands import sdmgbs as command
from support.feeders import (
    MONEY,
    SHEDDING,
    random_unbalanced_case,
    write_case,
)
from support.pages import rows, section, words

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.display import print_run
from sdmgbs_decomp.reporting.left_dark import grid_limits
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.grid_supply import GridSupply, Request
from sdmgbs_decomp.verification.power_flow import solve_power_flow

NOTHING = sdmgbs.Plan(batteries=[])
# 1 MW over this line lowers the squared voltage by 2 * 0.65 * 15 / 12.47^2 = 0.1254, to 0.935 p.u.
FAR = {"switches": [("grid", "a")], "load_kw": {"f": (1000, True)}, "lines": [("a", "f", 15)]}
NEAR = FAR | {"load_kw": {"f": (700, True)}}
TWO_WAYS = {
    "switches": [("grid", "a"), ("f", "c"), ("a", "b"), ("b", "c")],
    "load_kw": {"c": (1000, True)},
    "lines": [("a", "f", 15)],
}
THIN = {"switches": [("grid", "a")], "lines": [("a", "x", 0, 0.1), ("x", "y", 0)]}
FORK = [("grid", "a"), ("a", "b"), ("a", "c")]


def limits(tmp_path, **case):
    return grid_limits(load_case(write_case(tmp_path / "case", **{"outages": {60: 1}} | case)))


@pytest.mark.parametrize(
    ("case", "texts"),
    [
        (FAR, ["bus f (1,000 kW, all critical), in every", "bus f would be 0.935 p.u., below"]),
        (FAR | {"regulators": [("r", "a-f", "abc", 0.99, 1.01)]}, ["0.946 p.u."]),
        (NEAR | {"loads": {"cold_load_surge": [0.5]}}, ["0.932 p.u.", "surge of 50%"]),
        (FAR | {"seasons": {"low": (0.7, 0), "high": (1, 0)}}, ["in scenario high_60."]),
        (
            NEAR | {"seasons": {"day": ([1, 1, 1, 1, 1.5], 0)}},
            ["all the critical load at once", "150% of nominal (day_60, 12:00)"],
        ),
        (TWO_WAYS | {"switches": TWO_WAYS["switches"][:2]}, ["bus c (1,000 kW", "0.935 p.u."]),
        (
            THIN | {"load_kw": {"x": (150, False), "y": (450, False)}},
            ["bus y (450 kW, none", "line a-x would carry 0.150 MW on one phase", "of 0.100"],
        ),
        (
            THIN | {"load_kw": {"a": (10, False), "x": (240, False), "y": (210, False)}},
            ["all the load at once", "line a-x would carry 0.150 MW", "buses x and y (450 kW"],
        ),
        # The clinic at a could be fed, but comes on with the rest of its block.
        (
            THIN | {"load_kw": {"a": (10, True), "y": (450, True)}},
            ["buses y and a (460 kW, all critical)", "block B1"],
        ),
        (
            {"switches": FORK, "load_kw": dict.fromkeys("bc", (600, True))}
            | {"grid": {"rating_mva": 0.9}},
            ["all the critical load at once", "0.400 MVA on one phase, above its rating of 0.300"],
        ),
        (
            {"switches": [("grid", "a"), ("s", "b")], "load_kw": {"b": (90, False)}}
            | {"lines": [("a", "s", 0)], "phases": {"s": "a"}},
            ["bus b (90 kW, none critical): no chain of switches"],
        ),
        (
            NEAR | {"lines": [("a", "f", 15j)], "capacitors": [("c", "f", "abc", 1000, "no")]},
            ["bus f would be 1.061 p.u., above the limit of 1.05"],
        ),
    ],
)
def test_the_load_and_the_limit_are_named(tmp_path, case, texts):
    (warning,), notes = limits(tmp_path, **case)
    assert not notes
    for text in texts:
        assert text in warning


@pytest.mark.parametrize(
    "case",
    [
        NEAR,
        TWO_WAYS,
        FAR | {"regulators": [("r", "a-f", "abc", 0.9, 1.1)]},
        FAR | {"lines": [("a", "f", 15 + 15j)], "capacitors": [("c", "f", "abc", 300, "yes")]},
        NEAR | {"lines": [("a", "f", 15j)], "capacitors": [("c", "f", "abc", 1000, "yes")]},
        FAR
        | {"seasons": {"day": ([1, 1, 1, 0.7, 0.7], 0)}},  # It is lighter once the grid is back.
        TWO_WAYS
        | {"switches": TWO_WAYS["switches"][:2], "pv_kw": {"f": 400}}
        | {"seasons": {"day": (1, 1)}},
    ],
)
def test_no_alarm_where_an_operator_has_a_way(tmp_path, case):
    assert limits(tmp_path, **case) == ([], [])


def test_a_sag_with_everything_on_is_only_a_note(tmp_path):
    loads, lines = (
        {"f": (500, True), "g": (250, False), "h": (250, False)},
        [("f", x, 0) for x in "gh"],
    )
    warnings, (note,) = limits(tmp_path, **FAR | {"load_kw": loads, "lines": FAR["lines"] + lines})
    assert not warnings
    assert "buses g and h (500 kW, none critical)" in note


@pytest.mark.parametrize("name", ["demo", "demo-money", "ieee123"])
def test_no_warning_on_a_bundled_case(name):
    assert not grid_limits(load_case(name))[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_voltages_are_those_of_the_replay(tmp_path, seed):
    folder = random_unbalanced_case(tmp_path / "case", seed)
    text = (folder / "case.toml").read_text()
    more = (
        "[network]\nloss_allowance = 0.05\nreactive_loss_allowance = 0.08\nvoltage_min_pu = 0.999"
    )
    (folder / "case.toml").write_text(text.replace("[network]", more).replace("[0.5, 0.2]", "[]"))
    switches = (folder / "switches.csv").read_text().splitlines(keepends=True)
    (folder / "switches.csv").write_text("".join(x for x in switches if not x.startswith("a1-")))
    case = load_case(folder)
    feeder, drawn = case.feeder, np.zeros((len(case.feeder.buses), 1, 3), complex)
    for row, bus in enumerate(feeder.buses):
        drawn[row, 0] = feeder.loads[bus].drawn_mva if bus in feeder.loads else 0
    state = solve_power_flow(case, Schedule({}, {}, {}), [list(feeder.switches)], drawn)
    request = Request(feeder.blocks, [bus for bus, x in feeder.loads.items() if not x.critical])
    found, _ = GridSupply(case, 1).breaches(request, 1, 0)
    lowest = min(x.value for x in found if x.kind == "low voltage")
    assert lowest == pytest.approx(np.nanmin(state.voltage_pu), abs=1e-6)


def test_the_answer_counts_no_load_that_stays_dark(tmp_path, capsys):
    feeder = [("grid", "a"), ("a", "b")], {"a": (250, True), "f": (1000, True)}, [("b", "f", 15)]
    case = write_case(tmp_path / "case", *feeder, outages={60: 1}, money=MONEY, operation=SHEDDING)
    run = sdmgbs.evaluate(case, NOTHING, tmp_path / "run").folder
    # The grid picks up a at 11:00: a fifth of the load, for two hours of five.
    answer = words(section(run / "report.html", "The answer"))
    assert "it supplies 8%." in answer
    assert [x[3:] for x in rows(section(run / "report.html", "How long critical"))] == [
        ["3 hours"] * 4,
        ["at least 5 hours"] * 4,
    ]
    print_run(run)
    printed = " ".join(capsys.readouterr().out.split())
    assert "4.6 h (5 h) + never" in printed
    inspected = command("inspect", "case", cwd=tmp_path)
    for text in (answer, printed, inspected.stderr):
        assert "The grid alone cannot serve the load at bus f (1,000 kW, all critical)" in text
        assert "bus f would be 0.935 p.u." in text
    assert "With this plan, that load is still dark at the end of 1 scenario" in answer
    assert all("with the grid back is not priced" in text for text in (answer, printed))
    assert "although the grid is back" not in answer


def test_load_that_the_horizon_leaves_dark_is_not_blamed_on_a_limit(tmp_path):
    switches = [("grid", "a"), ("a", "b"), ("b", "c")]
    case = write_case(tmp_path / "case", switches, {"c": (100, True)}, outages={60: 1}, money=MONEY)
    run = sdmgbs.evaluate(case, NOTHING, tmp_path / "run").folder
    answer = words(section(run / "report.html", "The answer"))
    assert "bus c (100 kW, all critical) is still dark at the end of every scenario" in answer
    assert "The grid alone" not in answer
