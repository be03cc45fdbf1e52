import re

import pytest
from support.commands import edit
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import CASE_FILES, load_case

MISTAKES = [
    (
        "case.toml",
        "format = 2",
        "format = 3",
        "key format: is 3, but this release reads format 1 and 2",
    ),
    ("case.toml", "format = 2", "", "key format: is missing"),
    (
        "case.toml",
        "steps = 12",
        "stepps = 12",
        "key horizon.stepps: unknown key; did you mean 'steps'",
    ),
    (
        "case.toml",
        "steps = 12",
        "steps = 0",
        "key horizon.steps: must be greater than or equal to 1",
    ),
    ("case.toml", "steps = 12", "steps = 12\nsoc_min = 0", "it belongs under [battery]"),
    ("case.toml", "steps = 12", "steps = 12\nSteps = 9", "appears twice, in different spellings"),
    ("case.toml", "base_kv = 12.47", "base_kv = 12,470", "could mark decimals or thousands"),
    ("case.toml", "[0.8, 0.4, 0.15]", "[0,8, 0,4]", "commas both separate the numbers and"),
    ("profiles.csv", "summer,03:00", "summer,0.125", "could be hours, minutes or part of a day"),
    ("case.toml", "steps = 12", "steps = true", "key horizon.steps: must be a number"),
    ("case.toml", "steps = 12", "steps = = 12", "not valid TOML: Invalid value (at line 16"),
    ("case.toml", "base_kv = 12.47", "base_kv = nan", "key network.base_kv: must be a finite"),
    ("case.toml", '"09:00"', '"9 sharp"', "key horizon.start: '9 sharp' is not a time of day"),
    ("case.toml", "soc_start = 1.0", "soc_start = 0.1", "soc_min (0.2) is above soc_start (0.1)"),
    ("case.toml", "power_budget_mva = 4.0", "power_budget_mva = 0.01", "is above power_budget_mva"),
    ("case.toml", 'bus = "grid"', 'bus = "mains"', "key grid.bus: 'mains' is not a bus"),
    (
        "case.toml",
        '# candidate_buses = ["hospital"',
        'candidate_buses = ["barn"',
        "'barn' is not a three-phase",
    ),
    ("buses.csv", "barn,c", "barn,x", "row 12, column phases: 'x' is not a set of phases"),
    ("buses.csv", "barn,c", "barn,bc", "row 12, column phases: no lines carry phase b"),
    ("buses.csv", "barn,c", "farm,c", "row 12: bus 'farm' is already in row 11"),
    ("buses.csv", "barn,c", "lost,a,0,0\nbarn,c", "row 12: no lines or switches join bus 'lost'"),
    ("lines.csv", "sub,market", "sub,mall", "row 2, column to_bus: 'mall' is not a bus"),
    ("lines.csv", "abc,0.27,", "abc,,", "row 2, column r_aa_ohm: is empty"),
    ("lines.csv", "limit_mw", "limt_mw", "unknown column 'limt_mw'; did you mean 'limit_mw'"),
    ("lines.csv", "farm,barn,c,", "farm,barn,c,1", "column r_aa_ohm: is given for a phase that"),
    ("switches.csv", "tie,grid,sub\n", "", "no switch is at the grid bus 'grid'"),
    ("switches.csv", "tie,grid,sub\n", "tie,grid,sub\nt2,grid,farm\n", "row 3: only the grid tie"),
    (
        "switches.csv",
        "tie,grid,sub\n",
        "tie,grid,sub\ns,sub,school\n",
        "row 3: lines join both ends",
    ),
    (
        "loads.csv",
        "market,a,40",
        "market,a,forty",
        "row 2, column load_kw: 'forty' is not a number",
    ),
    ("loads.csv", "market,a,40", "market,a,-40", "row 2, column load_kw: must be at least 0"),
    ("loads.csv", "market,a,40", "market,a,inf", "row 2, column load_kw: 'inf' is not a number"),
    ("loads.csv", "market,a,40", "market,a,40,5", "row 2: has 6 cells, but the header has 5"),
    ("loads.csv", "market,a,40", "barn,a,40", "row 2, column phase: bus 'barn' has no phase a"),
    (
        "loads.csv",
        "market,a,40",
        "market,b,40",
        "row 3: phase b of bus 'market' is already in row 2",
    ),
    ("loads.csv", "40,non-critical", "40,vital", "row 2, column priority: 'vital' is not critical"),
    ("loads.csv", "40,non-critical", "40,critical", "row 3, column priority: differs between"),
    ("loads.csv", ",priority", ",notes", "row 1: the header lacks the column priority"),
    ("profiles.csv", "summer,03:00", "summer,25:00", "row 5, column time: '25:00' is not a time"),
    ("profiles.csv", "summer,03:00", "sumer,03:00", "season sumer: has no row for 09:00"),
    ("outages.csv", "0.6", "0.5", "column probability: must add up to 1, not 0.9"),
    ("outages.csv", "45", "45.5", "row 2, column outage_minutes: '45.5' is not a whole number"),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), MISTAKES)
def test_a_mistake_is_named_by_file_place_and_cause(demo, file, old, new, message):
    edit(demo / file, old, new)
    with pytest.raises(sdmgbs.InputError, match=f"{re.escape(file)}.*{re.escape(message)}"):
        load_case(demo)


@pytest.mark.parametrize("file", CASE_FILES)
@pytest.mark.parametrize("content", [None, b"", b"PK\x03\x04\x00\x00"])
def test_a_missing_empty_or_binary_file_is_named(demo, file, content):
    (demo / file).unlink() if content is None else (demo / file).write_bytes(content)
    with pytest.raises(sdmgbs.InputError, match=file):
        load_case(demo)


def test_a_loop_without_a_switch_is_traced(tmp_path):
    lines = [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)]
    case = write_case(tmp_path / "case", [("grid", "a")], {"a": (30, True)}, lines)
    with pytest.raises(
        sdmgbs.InputError,
        match=r"row 4: line 'c-a' closes a loop .* b-c, a-b through buses c, b, a",
    ):
        load_case(case)


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title and empty rows": lambda text: ("Café town,,\n\n" + text + ",,\n").encode("cp1252"),
    "spaces and CRLF": lambda text: text.replace(",", " , ").replace("\n", "\r\n").encode(),
    "capital header": lambda text: re.sub(".*", lambda m: m[0].upper(), text, count=1).encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_tables_read_alike_however_a_spreadsheet_saved_them(demo, save):
    def numbers(case):
        impedances = [line.impedance_ohm.tolist() for line in case.feeder.lines.values()]
        curves = [(s.name, s.probability, *s.load_pu, *s.pv_pu) for s in case.scenarios.values()]
        return impedances, curves, sdmgbs.inspect(case.folder)

    for table in demo.glob("*.csv"):
        table.write_bytes(save(table.read_text()))
    assert numbers(load_case(demo)) == numbers(load_case("demo"))


def test_a_switch_takes_over_the_line_between_its_buses(demo):
    edit(demo / "switches.csv", "tie,grid,sub\n", "tie,grid,sub\nnew,market,sub\n")
    feeder = load_case(demo).feeder
    assert len(feeder.blocks) == 5
    assert "sub-market" not in feeder.lines
    assert feeder.switches["new"].impedance_ohm[0, 0] == 0.27 + 0.42j


def test_profiles_are_interpolated_across_midnight(demo):
    edit(demo / "case.toml", '"09:00"', '"23:00"')
    (demo / "profiles.csv").write_text(
        "season,time,load,pv\nx,23:00,1,0\nx,00:00,2,0\nx,02:00,0,0\n"
    )
    assert load_case(demo).scenarios["x_45"].load_pu[[0, 2, 4, 8]].tolist() == [1, 1.5, 2, 1]


TYPED_AS = {
    "capitals": lambda text: text.upper(),
    "title": lambda text: "Our town, second draft\n\n" + text,
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(", 0.", "; 0.")),
    "bare time": lambda text: text.replace('"09:00"', "9:00"),
    "time in words": lambda text: text.replace('"09:00"', "9 AM"),
    "time with a point": lambda text: text.replace('"09:00"', "9.00"),
    "military time": lambda text: text.replace('"09:00"', "0900"),
    "word processor": lambda text: re.sub(
        '"(.*?)"', "\u201c\\1\u201d", text.replace(" = ", "\xa0= ")
    ),
    "spaces in keys": lambda text: text.replace("soc_min", "  SoC min"),
}


@pytest.mark.parametrize("typed", TYPED_AS.values(), ids=TYPED_AS)
def test_settings_read_alike_however_they_were_typed(demo, typed):
    (demo / "case.toml").write_text(typed((demo / "case.toml").read_text()), encoding="utf-16")
    case, expected = load_case(demo), load_case("demo")
    assert case.feeder.grid_bus == "grid"
    assert case.settings.model_dump(exclude={"grid"}) == expected.settings.model_dump(
        exclude={"grid"}
    )


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("case.toml", "#" * 6_000_000, "has 6.0 MB, above the limit of 5 MB"),
        ("case.toml", "x = " + "[" * 5000, "nested too deeply"),
        ("buses.csv", "bus,phases\n" + "x,a\n" * 200_001, "more than the limit of 200,000 rows"),
        (
            "outages.csv",
            "outage_minutes,probability\n" + "".join(f"{n},1.25e-5\n" for n in range(80_000)),
            "more than the limit of 100,000 scenarios",
        ),
    ],
    ids=["bytes", "depth", "rows", "scenarios"],
)
def test_a_case_beyond_the_limits_is_refused(demo, file, content, message):
    (demo / file).write_text(content)
    with pytest.raises(sdmgbs.InputError, match=f"{file}.*{message}"):
        load_case(demo)


@pytest.mark.parametrize(
    ("file", "row", "message"),
    [
        ("regulators", "r,market-south,abc,0.9,1.1", "column line: 'market-south' is a switch"),
        ("regulators", "r,sub-market,abc,90,110", "column min_ratio: must be per unit"),
        ("regulators", "r,sub-market,abc,1.1,0.9", "1.1 is above max_ratio"),
        ("regulators", "r,sub-market,ab,1,1\ns,sub-market,b,1,1", "row 3: a regulator on phase b"),
        ("capacitors", "c,barn,abc,100,no", "column phases: bus 'barn' has no phase a"),
        ("capacitors", "c,grid,abc,100,no", "'grid' is on the grid's side of the tie"),
        ("capacitors", "c,sub,abc,100,maybe", "column switched: 'maybe' is not yes or no"),
    ],
)
def test_a_mistake_in_the_equipment_is_named(demo, file, row, message):
    header = {
        "regulators": "regulator,line,phases,min_ratio,max_ratio",
        "capacitors": "capacitor,bus,phases,kvar,switched",
    }
    (demo / f"{file}.csv").write_text(f"{header[file]}\n{row}\n")
    with pytest.raises(sdmgbs.InputError, match=f"{file}.csv.*{re.escape(message)}"):
        load_case(demo)


def test_a_column_of_the_users_own_may_resemble_a_newer_one(demo, caplog):
    edit(demo / "loads.csv", "pv_kw", "pv_kw,load_kva")
    assert sdmgbs.inspect(demo) == sdmgbs.inspect("demo")
    assert "'load_kva' is ignored; did you mean 'load_kvar'?" in caplog.text
