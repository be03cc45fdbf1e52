"""The size and the shape of each load, against what the engine draws."""

import numpy as np
import pytest
from support.circuits import HEAD, differences, hourly_curve, import_script, opendss

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.variants import with_changes

RISING = " ".join(str(0.3 + k / 40) for k in range(24))
DAY = f"new loadshape.d npts=24 interval=1 mult=[{RISING}]\n"
OTHER = "new load.a bus1=a kw=200\n"


def drawn_kw(dss, name):
    dss.Circuit.SetActiveElement(name)
    return sum(dss.CktElement.Powers()[::2])


@pytest.mark.parametrize(
    "script",
    [
        "set %growth=4\nset year=10",
        "load.a.status=exempt\nsolve loadmult=0.5",
        "load.a.status=fixed\nset loadmult=0.5 year=3",
        "new growthshape.g npts=2 year=[1 5] mult=[1.1 1.02]\nload.b.growth=g\nset year=8",
        "edit load.a kwh=72000 cfactor=2\nedit load.b xfkva=900\nset allocationfactors=0.3",
    ],
)
def test_each_load_has_the_size_of_a_snapshot(tmp_path, script):
    imported = import_script(tmp_path, script := HEAD + OTHER + script)
    dss, loads = opendss(*script.split("\n")), load_case(imported.folder).feeder.loads
    for bus in "ab":
        kw = 1000 * loads[bus].demand_mw.sum()
        assert kw == pytest.approx(drawn_kw(dss, f"load.{bus}"), rel=1e-3)
    assert not differences(imported)


BOTH = "\nbatchedit load..* daily=d"
SHAPES = {
    "hourly": DAY + BOTH,
    "column of a file": "new loadshape.d npts=24 mult=(file=day.csv ,col=2 header=yes)" + BOTH,
    "mapped file": "new loadshape.d npts=24 memorymapping=y mult=(file=plain.csv)" + BOTH,
    "given hours": "new loadshape.d npts=4 interval=0 hour=[0 6 18 24] mult=[.2 .4 1 .2]" + BOTH,
    "half a day": "new loadshape.d npts=6 interval=2 mult=[.2 .4 1 .3 .5 .6]" + BOTH,
    "grown": DAY + BOTH + "\nset year=5 loadmult=0.8",
    "fixed": "new loadshape.d npts=1 mult=[0.2]" + BOTH + "\nload.a.status=fixed",
    "one without": "new loadshape.d npts=1 mult=[0.2]\nload.b.daily=d",
    "in kW": f"{DAY}new loadshape.e like=d useactual=yes\nload.a.daily=d\nedit load.b daily=e kw=0",
    "kW as multiples of 1 kW": "new loadshape.d npts=2 interval=12 mult=[1 2]\n"
    "new loadshape.e npts=2 interval=12 mult=[300 600]\n"
    "edit load.a kw=1 daily=d\nedit load.b kw=1 daily=e",
}


@pytest.mark.parametrize("script", SHAPES.values(), ids=SHAPES)
def test_each_load_draws_what_it_does_in_daily_mode(tmp_path, script):
    rows = [f"{hour},{value}" for hour, value in enumerate(RISING.split())]
    (tmp_path / "day.csv").write_text("\n".join(["hour,level", *rows]))
    (tmp_path / "plain.csv").write_text("".join(f"{float(x):.3f}\n" for x in RISING.split()))
    imported = import_script(tmp_path, HEAD + OTHER + script)
    dss = opendss(f'redirect "{tmp_path / "master.dss"}"')
    dss.Text.Command("set mode=daily stepsize=1h number=1 tolerance=1e-7")
    loads = load_case(imported.folder).feeder.loads
    for level in hourly_curve(imported.folder):
        dss.Solution.Solve()
        for bus in "ab":
            kw = 1000 * level * loads[bus].demand_mw.sum()
            assert kw == pytest.approx(drawn_kw(dss, f"load.{bus}"), rel=2e-3)
    assert not differences(imported)


def test_a_shape_in_quarter_hours_keeps_them(tmp_path):
    values = np.full(96, 0.5)
    values[4 * 9] = 1
    script = f"new loadshape.d npts=96 minterval=15 mult={values.tolist()}\nload.b.daily=d"
    case = load_case(import_script(tmp_path, HEAD + script).folder)
    case = with_changes(case, {"horizon.start": "09:00"})
    assert case.scenarios["winter_60"].load_pu[:3] == pytest.approx([0.5, 1, 0.5])


def test_a_shape_with_no_values_gives_way_to_a_typical_day(tmp_path):
    script = f"{DAY}load.a.daily=d\nnew loadshape.e npts=24\nload.b.daily=e"
    script += "\nnew tshape.t npts=24\nnew pvsystem.p bus1=b tdaily=t"
    imported = import_script(tmp_path, HEAD + OTHER + script)
    assert sdmgbs.inspect(imported.folder)["load_kw"] == pytest.approx(0.875 * 200 + 600)
    assert "23 % of the load follows its load shapes" in " ".join(imported.advice)
