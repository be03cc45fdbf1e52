"""The columns and tables that only format 2 reads, and the settings that came with it."""

import pytest
from support.commands import edit
from support.feeders import SHEDDING, add_tables, write_case
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.variants import with_changes, with_files, without_deadlines
from sdmgbs_decomp.errors import InputError

NEW = {"switchable": "no", "transformer_kva": 75, "motor_start_kva": 200}


def town(folder, cells=NEW, devices=(("a-n", 400),), **settings):
    tables = {"loads": {"n": cells}} | generator("a", fault_current_pu=5)
    tables["protection"] = [{"element": x, "pickup_a": amps} for x, amps in devices]
    loads = {"a": (300, True), "n": (90, False)}
    return write_case(
        folder, [("grid", "a", "tie")], loads, [("a", "n", 1)], tables=tables, **settings
    )


def new_data(case):
    feeder, load = case.feeder, case.feeder.loads["n"]
    motor = None if load.motor_start_mva is None else load.motor_start_mva.tolist()
    transformers = {bus: x.tolist() for bus, x in feeder.transformer_mva.items()}
    (unit,) = feeder.generators.values()
    return load.with_block, transformers, motor, unit.fault_current_pu, feeder.pickup_a


def test_format_2_reads_them_and_so_do_its_variants(tmp_path):
    case = load_case(town(tmp_path / "case"))
    right = True, {"n": [0.075] * 3}, [0.2] * 3, 5, {"a-n": 400}
    for each in (case, with_changes(case, {"battery.soc_min": 0.1}), without_deadlines(case)):
        assert new_data(each) == right


def test_format_1_leaves_them_to_the_user_and_says_what_to_change(tmp_path, caplog):
    folder = town(tmp_path / "case", dict.fromkeys(NEW, "our own"), [("anything", "at all")])
    edit(folder / "case.toml", "format = 2", "format = 1")
    case = load_case(folder)
    for each in (case, with_changes(case, {"battery.soc_min": 0.1})):
        assert new_data(each) == (False, {}, None, 3, {})
    advice = " is ignored; to have it read, write format = 2 in case.toml"
    for name in (*(f"'{x}'" for x in (*NEW, "fault_current_pu")), "protection.csv"):
        assert name + advice in caplog.text


def test_a_column_of_transformer_names_is_not_their_rating(tmp_path):
    case = load_case(town(tmp_path / "case", {"transformer": 1041}))
    assert not case.feeder.transformer_mva


@pytest.mark.parametrize(
    ("cells", "devices", "message"),
    [
        ({"switchable": "maybe"}, [], r"loads.csv, row \d, column switchable: 'maybe' is not yes"),
        ({"transformer_kva": -5}, [], r"loads.csv, row \d, column transformer_kva: must be at"),
        ({"motor_start_kva": "50 hp"}, [], r"loads.csv, row \d, column motor_start_kva: '50 hp'"),
        ({"motor_start_kva": 5, "load_kw": 0}, [], "motor_start_kva: needs the motor's running"),
        ({}, [("a-m", 400)], "protection.csv, row 2, column element: 'a-m' is not a line"),
        ({}, [("tie", 0)], "protection.csv, row 2, column pickup_a: must be above 0"),
        ({}, [("tie", 1), ("tie", 2)], "protection.csv, row 3: a device on 'tie' is already"),
    ],
)
def test_a_mistake_is_named_with_its_row(tmp_path, cells, devices, message):
    with pytest.raises(InputError, match=message):
        load_case(town(tmp_path / "case", cells, devices or [("tie", 1)]))


def test_a_cell_goes_before_the_default_for_switchable(tmp_path):
    folder = town(tmp_path / "case", {}, loads={"switchable": False})
    assert load_case(folder).feeder.loads["n"].with_block
    add_tables(folder, loads={"n": {"switchable": "yes"}})
    assert not load_case(folder).feeder.loads["n"].with_block


def test_init_writes_format_2(tmp_path):
    assert load_case(sdmgbs.init("demo", tmp_path / "demo")).format == 2


def test_interruptions_per_day_follow_the_longest_outage(tmp_path):
    rules = SHEDDING | {"interruptions_per_day": 2}
    case = load_case(town(tmp_path / "case", operation=rules, outages={60: 0.5, 1500: 0.5}))
    assert case.settings.operation.max_interruptions == 4
    rewritten = with_changes(case, {"battery.soc_min": 0.1})
    shorter = with_files(rewritten, {"outages.csv": "outage_minutes,probability\n60,1\n"})
    assert shorter.settings.operation.max_interruptions == 2
    given = with_changes(case, {"operation.max_interruptions": 1})
    assert given.settings.operation.max_interruptions == 1


@pytest.mark.parametrize(
    ("start", "right"),
    [
        ("08:00, 10:00", {"wet_60": 480, "dry_60": 600}),
        (["08:00", "10:00"], {"wet_60": 480, "dry_60": 600}),
        (
            "08:00, 09:00, 10:00, 11:00",
            {"wet_60_0800": 480, "dry_60_0900": 540, "wet_60_1000": 600, "dry_60_1100": 660},
        ),
    ],
)
def test_seasons_take_several_starts_in_turn(tmp_path, start, right):
    days = {"seasons": {"wet": (1, 0), "dry": (0.5, 0)}, "outages": {60: 1}}
    case = load_case(town(tmp_path / "case", horizon={"start": start}, **days))
    for each in (case, with_changes(case, {"battery.soc_min": 0.1})):
        assert {name: x.start for name, x in each.scenarios.items()} == right
        assert {x.probability for x in each.scenarios.values()} == {1 / len(right)}
