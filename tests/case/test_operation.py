"""What `inspect` says of the operating rules."""

import pytest
from support.feeders import TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.cli.case_display import print_case


def test_the_operable_case_is_the_reference_feeder_with_long_outages(capsys):
    reference, case = load_case("ieee123"), load_case("ieee123-operable")
    changed = {name for name, content in case.files.items() if content != reference.files[name]}
    assert changed == {"case.toml", "outages.csv"}
    battery = case.settings.battery
    assert battery.charge_efficiency * battery.discharge_efficiency == pytest.approx(0.9, abs=1e-4)
    longer = [sum(p for x, p in case.outages.items() if x > 60 * hours) for hours in (5, 24, 71)]
    assert longer == pytest.approx([0.6, 0.39, 0.16])
    assert not shortfalls(case)

    found = sdmgbs.inspect("ieee123-operable")
    print_case("ieee123-operable")
    shown = capsys.readouterr().out
    assert (
        "24, each of {fewest_steps} to {steps} steps of 15 minutes to 4 h".format(**found) in shown
    )
    assert "may go off once" in shown
    assert "Bundles    4, one for each day and start; scenarios in each: 6" in shown


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0,0.5\nb,60,0.5", "binds nothing"),
        ("a,0,0.5\na,60,0.3\nb,60,0.2", "does not bind 1 of 3 scenarios (20 %"),
    ],
)
def test_foresight_that_the_scenarios_keep_is_said(tmp_path, rows, message):
    seasons, operation = {"a": (1, 0), "b": (0.5, 0)}, {"knows_outage_length": False}
    case = write_case(tmp_path / "case", *TOWN, seasons=seasons, operation=operation)
    (case / "scenario_set.csv").write_text("season,outage_minutes,probability\n" + rows)
    (found,) = shortfalls(load_case(case))
    assert message in found.message


@pytest.mark.parametrize("sheds", [True, False])
def test_a_limit_on_interruptions_needs_shedding(tmp_path, said, sheds):
    operation = {"load_shedding": sheds, "max_interruptions": 2}
    sdmgbs.inspect(write_case(tmp_path / "case", *TOWN, operation=operation))
    assert ["does nothing without load_shedding" in x for x in said] == [True] * (not sheds)
