"""Scripts write engines, PV, wind and voltage support all as Generators."""

import pytest
from support.circuits import HEAD, differences, import_script, opendss, shorten
from support.commands import edit
from support.commands import sdmgbs as command

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.results.run_folder import read_run

SHAPED = (
    HEAD
    + """
new loadshape.sun npts=8 interval=3 mult=[0 0.1 0.6 1 0.7 0.1 0 0]
new loadshape.sun_kw npts=8 interval=3 mult=[0 25 150 250 175 25 0 0] useactual=yes
new loadshape.peak npts=8 interval=3 mult=[0 0 0 0 0 1 1 0]
new loadshape.noon npts=8 interval=3 mult=[0 0 0 1 1 0 0 0]
new loadshape.gusts npts=4 interval=6 mult=[0.5 0.2 0.9 0.4]
"""
)
# What each becomes, and whether the script leaves that in doubt.
GENERATORS = {
    "g daily=sun": ("pv", False),
    "g kw=1 yearly=sun_kw": ("pv", False),
    "roof_pv2": ("pv", True),
    "wind3 h=3": ("none", True),
    "g daily=gusts": ("none", True),
    "g model=7": ("none", True),
    "g kw=0 kva=250 model=3": ("none", True),
    "g kw=0 kva=250 h=2 usefuel=yes fuelkwh=900": ("none", True),
    "g h=2": ("forming", True),
    "g h=2 yearly=peak": ("forming", False),
    "g h=2 daily=noon": ("forming", False),
    "g h=2 daily=gusts": ("forming", True),
    "g model=3": ("forming", True),
    "diesel_windmill_road h=2 daily=gusts": ("forming", False),
    "swindon h=2": ("forming", True),
    "northwind h=2": ("none", True),
    "bess1 h=2": ("none", True),
    "g kw=0.01 kvar=200": ("none", True),
    "g duty=sun": ("pv", False),
    "g daily=gusts usefuel=yes fuelkwh=900": ("following", False),
    "g": ("following", True),
}


def generator(text):
    name, _, rest = text.partition(" ")
    return f"new generator.{name} bus1=b kv=12.47 kw=250 pf=1 {rest}\n"


def kinds(folder):
    """With the kW of each."""
    feeder = load_case(folder).feeder
    found = [("pv", mw.sum()) for mw in feeder.pv_mw.values()] + [
        ("forming" if x.grid_forming else "following", x.rating_mva)
        for x in feeder.generators.values()
    ]
    return sorted((kind, round(1000 * mw)) for kind, mw in found)


@pytest.mark.parametrize("text", GENERATORS)
def test_the_kind_follows_from_the_script_or_is_asked_for(tmp_path, text):
    kind, doubt = GENERATORS[text]
    imported = import_script(tmp_path, SHAPED + generator(text))
    assert kinds(imported.folder) == ([] if kind == "none" else [(kind, 250)])
    asked = [x for x in imported.notes if "--generator" in x]
    assert [f"generator.{text.split()[0]} (" in x for x in asked] == [True] * doubt
    assert kind == "none" or not differences(imported)


def test_the_flag_settles_what_a_warning_names(tmp_path):
    (tmp_path / "f.dss").write_text(HEAD + "".join(map(generator, ("u1", "u2", "u3", "solar"))))
    guessed = command("import", "f.dss", "--out", "guessed", cwd=tmp_path)
    assert all(x in guessed.stderr for x in ("unlimited fuel", "generator.u3", "generator.solar"))
    flags = (f"--generator={x}" for x in ("U1=Diesel", "u*=pv", "u3=wind", "solar=grid-following"))
    told = command("import", "f.dss", "--out", "told", *flags, cwd=tmp_path)
    assert "--generator" not in told.stdout + told.stderr
    assert kinds(tmp_path / "told") == [("following", 250), ("forming", 250), ("pv", 250)]


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"h": "pv"}, "no such Generator; it has g"), ({"g": "disel"}, "not one of diesel")],
)
def test_a_wrong_name_or_kind_is_refused(tmp_path, given, cause):
    (tmp_path / "f.dss").write_text(HEAD + generator("g"))
    with pytest.raises(sdmgbs.InputError, match=cause):
        sdmgbs.import_opendss(tmp_path / "f.dss", tmp_path / "case", generators=given)


def energy_used(folder, plant, start):
    """The fall of a battery's charge through an outage, planned and in OpenDSS."""
    folder.mkdir()
    case = shorten(import_script(folder, SHAPED + plant).folder)
    edit(case / "case.toml", '"09:00"', f'"{start}"')
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b", power_mva=4, energy_mwh=2)])
    for key in ("power_budget_mva", "energy_budget_mwh", "max_power_mva", "max_energy_mwh"):
        text = (case / "case.toml").read_text(encoding="utf-8")
        (case / "case.toml").write_text(text.replace(f"\n{key} =", f"\n{key} = 9 #"), "utf-8")
    run = sdmgbs.evaluate(case, plan, folder / "run").folder
    checked = sdmgbs.verify(run, ac=True)
    assert checked.passed
    (schedule,) = read_run(run).schedules.values()
    return 1 - min(schedule.batteries["b"].soc), 1 - checked.ac.lowest_soc.value


def test_pv_written_as_a_generator_gives_nothing_at_night(tmp_path):
    planned, solved = energy_used(tmp_path / "pv", generator("g daily=sun"), "23:00")
    assert (planned, solved) == pytest.approx(energy_used(tmp_path / "none", "", "23:00"), abs=2e-3)
    assert planned > 0.05


@pytest.mark.parametrize("limits", ["%kwrated=30", "%kwrated=30 kva=200", "%kwrated=0", ""])
def test_storage_has_the_power_that_the_engine_gives(tmp_path, limits):
    script = HEAD + f"new storage.s bus1=b kwrated=900 kwhrated=2000 {limits} state=discharging"
    dss = opendss(*script.strip().splitlines())
    dss.Circuit.SetActiveElement("storage.s")
    (owned,) = load_case(import_script(tmp_path, script).folder).owned.values()
    assert 1000 * owned.power_mva == pytest.approx(-sum(dss.CktElement.Powers()[::2]), rel=1e-3)


def test_storage_keeps_its_reserve(tmp_path):
    script = HEAD + "new storage.s bus1=b kwrated=900 kwhrated=2000 %reserve=60"
    case = load_case(import_script(tmp_path, script).folder)
    usable = case.owned["b"].energy_mwh * (1 - case.settings.battery.soc_min)
    assert usable == pytest.approx(0.8)


@pytest.mark.parametrize(("mode", "kept"), [("gfl", False), ("gfm", True)])
def test_storage_that_follows_the_grid_is_no_black_start_unit(tmp_path, mode, kept):
    script = HEAD + f"new storage.s bus1=b kwrated=900 kwhrated=2000 controlmode={mode}"
    imported = import_script(tmp_path, script)
    assert bool(load_case(imported.folder).owned) == kept
    assert any("ControlMode=GFL" in x and "storage.s" in x for x in imported.notes) != kept
