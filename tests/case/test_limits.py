"""Past a limit, the refusal names the input that caused it, and little is read or kept."""

import tracemalloc

import openpyxl
import pytest
from support.commands import edit

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.io import records, workbook_parts

PRODUCTS = "product,power_mva,energy_mwh,price"
SET = "season,outage_minutes,probability,damage\n"
DAMAGE = "damage,element,repair_minutes\n"
STORM = {"scenario_set.csv": f"{SET}summer,45,0.5,wind\nsummer,45,0.5,ice\n"}
HORIZON = "step_minutes = 15"
TRUNK = (
    "tie school-north ridge-east pumps-mill market-south "
    "sub-market north-hospital east-farm water-cottages"
)

TOO_MANY_STEPS = {
    "damage.csv, row 3, pattern ice: the 288,000 minutes until 'east-farm' is repaired": (
        STORM | {"damage.csv": f"{DAMAGE}wind,tie,never\nice,east-farm,288000\n"}
    ),
    "scenario_set.csv, row 3, column outage_minutes: an outage of 288,000 minutes": {
        "scenario_set.csv": f"{SET}summer,45,0.5,ice\nsummer,288000,0.5,\n",
        "damage.csv": f"{DAMAGE}ice,east-farm,600\n",
    },
    "outages.csv, column outage_minutes: these outages": {
        "outages.csv": "outage_minutes,probability\n"
        + "".join(f"{15 * n},0.0005\n" for n in range(2000))
    },
    "case.toml, key loads.cold_load_surge: its 1,200 entries": {
        "[0.8, 0.4, 0.15]": str([0.1] * 1200)
    },
    "case.toml, key horizon.restoration_steps: restorations of 999 steps": {
        HORIZON: f"{HORIZON}\nrestoration_steps = 999"
    },
    "generators.csv, column start_minutes: the 18,000 minutes until 'diesel' is ready": {
        "generators.csv": "generator,bus,rating_mva,grid_forming,start_minutes\n"
        "diesel,hospital,1,yes,18000\n",
        "outages.csv": "outage_minutes,probability\n20000,1\n",
    },
    "damage.csv, pattern ice: its 9 times of repair": STORM
    | {
        HORIZON: f"{HORIZON}\nrestoration_steps = 100",
        "damage.csv": f"{DAMAGE}wind,tie,30\n"
        + "".join(f"ice,{x},{2000 * n}\n" for n, x in enumerate(TRUNK.split(), start=1)),
    },
}


@pytest.mark.parametrize(("message", "changes"), TOO_MANY_STEPS.items(), ids=range(7))
def test_too_many_steps_are_blamed_on_their_cause(demo, message, changes):
    edit(demo / "case.toml", "steps = 12", "")
    for name, text in changes.items():
        if name.endswith(".csv"):
            (demo / name).write_text(text)
        else:
            edit(demo / "case.toml", name, text)
    with pytest.raises(sdmgbs.InputError, match=r"need [\d,]+ steps, and the limit is") as refusal:
        load_case(demo)
    assert message in str(refusal.value)


def test_empty_rows_are_counted_but_not_kept(demo):
    (demo / "products.csv").write_text(f"{PRODUCTS}\n" + ",,,\n" * 400_000 + "box,1,1,free\n")
    tracemalloc.start()
    with pytest.raises(sdmgbs.InputError, match="row 400002, column price"):
        load_case(demo)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def write_products(case, count, suffix, **others):
    rows = [["Our catalogue"], PRODUCTS.split(","), *([f"p{n}", 1, 1, 2] for n in range(count))]
    if suffix == "csv":
        (case / "products.csv").write_text("\n".join(",".join(map(str, x)) for x in rows))
        return
    book = openpyxl.Workbook(write_only=True)
    for title, content in (others | {"list": rows}).items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(case / "products.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_limit_is_on_the_rows_of_data(demo, suffix):
    write_products(demo, 200, suffix, quotes=[["offer", n] for n in range(500)])
    assert len(load_case(demo).products) == 200
    write_products(demo, 201, suffix)
    with pytest.raises(sdmgbs.InputError, match=f"products.{suffix}: has more than .* 200 rows"):
        load_case(demo)


def test_a_long_sheet_is_refused_before_its_cells_are_read(demo, monkeypatch):
    write_products(demo, 1000, "xlsx")
    monkeypatch.setattr(records, "_SOON_READ", 900)
    read, parse = [], workbook_parts._Parser.parse_row
    monkeypatch.setattr(
        workbook_parts._Parser, "parse_row", lambda *x: read.append(1) or parse(*x), raising=False
    )
    with pytest.raises(sdmgbs.InputError, match="has more than the limit of 200 rows"):
        load_case(demo)
    assert len(read) <= records.HEADER_WITHIN_ROWS + 1
