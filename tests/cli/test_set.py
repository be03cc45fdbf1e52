"""`--set`, against paper and against the same change made in the file."""

import json

import pytest
from support.commands import sdmgbs as command
from support.commands import summary
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.changes import parse_settings, with_set
from sdmgbs_decomp.case.folder import load_case

NINE = {"money.outages_per_year": 9}
# The battery saves one hour of 400 kW, nine times a year at $10.
BENEFIT = (400 * 9 * 10 - 36000 / (1 / 1.1 + 1 / 1.21)) / 1000


@pytest.fixture
def town(tmp_path):
    return write_case(tmp_path / "town", *TOWN, outages={60: 1}, money=MONEY)


def test_the_stored_case_has_the_change(town, tmp_path):
    before, run = (town / "case.toml").read_bytes(), tmp_path / "run"
    flags = "--set", "money.outages_per_year=9", "--gap", "1e-5", "--ranks", "2"
    done = command("solve", town, "--out", run, *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert summary(run)["benefit"] == pytest.approx(BENEFIT, rel=1e-3)
    assert load_case(run / "case").settings.money.outages_per_year == 9
    assert (town / "case.toml").read_bytes() == before
    assert sdmgbs.verify(run).passed
    with pytest.raises(sdmgbs.InputError, match=r"case\.toml changed since the checkpoint"):
        sdmgbs.solve(town, run, resume=True)
    sdmgbs.solve(town, run, resume=True, settings=NINE, gap=1e-6)
    assert summary(run)["resumes"] == 1


def test_it_reaches_comparisons_evaluations_and_studies(town, tmp_path):
    rows = sdmgbs.compare(town, tmp_path / "all", gap=1e-5, settings=NINE).methods
    plan = tmp_path / "all/ef/plan.json"
    valued = sdmgbs.evaluate(town, plan, tmp_path / "one", settings=NINE, report=False)
    assert [x.benefit for x in (*rows, valued)] == pytest.approx([BENEFIT] * 4, rel=1e-3)
    study = sdmgbs.frontier(town, tmp_path / "study", scales=[1], gap=1e-5, settings=NINE)
    (run,) = (study.folder / "runs").iterdir()
    assert summary(run)["benefit"] == pytest.approx(BENEFIT, rel=1e-3)
    shown = command("inspect", town, "--json", "--set", "horizon.steps=4", cwd=tmp_path)
    assert json.loads(shown.stdout) == sdmgbs.inspect(town, settings={"horizon.steps": 4})
    assert json.loads(shown.stdout)["steps"] == 4


@pytest.mark.parametrize(
    ("pair", "value"),
    [
        ("battery.soc_min = 0,15", 0.15),
        ("Battery.SOC-min=15 %", 0.15),
        ("horizon.start=8:30", (510,)),
        ("horizon.start=8.30", (510,)),
        ("horizon.start=8:30,18:00", (510, 1080)),
        ("horizon.steps=none", None),
        ("money.currency=EUR", "EUR"),
        ("operation.load_shedding=True", True),
        ("battery.excluded_buses=hospital", ("hospital",)),
        ("battery.excluded_buses=[hospital, water]", ("hospital", "water")),
        ('battery.excluded_buses=["hospital", "water"]', ("hospital", "water")),
        ("loads.cold_load_surge=0.5,0.25", (0.5, 0.25)),
        ("loads.cold_load_surge=[]", ()),
    ],
)
def test_values_as_they_are_typed(pair, value):
    (key,) = settings = parse_settings([pair])
    section, name = key.split(".")
    changed = with_set(load_case("demo-money"), settings).settings
    assert getattr(getattr(changed, section), name) == value


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("battery.soc_min", "must be SECTION.KEY=VALUE"),
        ("soc_min=0.1", "did you mean 'battery.soc_min'"),
        ("battery.soc_min=0.1 battery.SOC_min=0.2", "is given twice"),
        ("battery.soc_min=low", "battery.soc_min: must be a valid number"),
        ("battery.soc_min=2", "less than or equal to 1"),
        ("battery.excluded_buses=moon", "'moon'"),
        ("money.price_per_kva=1,200", "could mark decimals or thousands"),
        ("objective.price_per_mwh=2", r"\[money\] takes the place of \[objective\]"),
    ],
)
def test_an_error_names_the_option(pairs, message):
    with pytest.raises(sdmgbs.InputError, match=f"^--set.*{message}"):
        sdmgbs.inspect("demo-money", settings=parse_settings(pairs.split()))
