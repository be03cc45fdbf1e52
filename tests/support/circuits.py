"""OpenDSS scripts for tests, and the engine on its own as a reference."""

import csv
import os
import re

import numpy as np
import opendssdirect
import pytest
from support.commands import ROOT

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.opendss.engine import engine
from sdmgbs_decomp.opendss.twin import Step, Twin

VALLEY = ROOT / "scenarios/valley"
PUBLIC = ROOT.parent / "shared/feeders"
needs_public_feeders = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public OpenDSS feeders are not beside this checkout"
)

HEAD = """
new circuit.test basekv=12.47 bus1=source mvasc3=2000 mvasc1=2000
new linecode.three nphases=3 r1=0.3 x1=0.5 r0=0.7 x0=1.5 c1=0 c0=0 units=km
new linecode.one nphases=1 rmatrix=[0.6] xmatrix=[0.8] cmatrix=[0] units=km
new line.breaker bus1=source bus2=a switch=yes
new line.ab bus1=a bus2=b linecode=three length=4 units=km
new load.b bus1=b kv=12.47 kw=600 pf=0.95
"""


def import_script(folder, text):
    (folder / "master.dss").write_text(text, encoding="utf-8")
    return sdmgbs.import_opendss(folder / "master.dss", folder / "case")


def shorten(case, outage_minutes=30, steps=8):
    """One season, one outage, few steps and the paper's rules, for a solve of a second or two."""
    (case / "outages.csv").write_text(f"outage_minutes,probability\n{outage_minutes},1\n")
    rows = (case / "profiles.csv").read_text().splitlines()
    (case / "profiles.csv").write_text("\n".join(x for x in rows if re.match("season|summer", x)))
    text = (case / "case.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^# steps = \d+", f"steps = {steps}", text)
    text = re.sub(r"(?m)^start = .*", 'start = "09:00"', text)
    rules = "load_shedding|interruptions_per_day|knows_outage_length|sync_switches_close_onto_dark"
    (case / "case.toml").write_text(re.sub(rf"(?m)^({rules}) = .*", "", text), "utf-8")
    return case


def opendss(*commands):
    """A solved engine that knows nothing of this project."""
    before = os.getcwd()  # noqa: PTH109
    dss = opendssdirect.NewContext()
    try:
        for command in [*commands, "set maxiterations=100 maxcontroliter=100", "solve"]:
            dss.Text.Command(command)
    finally:
        os.chdir(before)
    return dss


def opendss_voltages(*commands):
    """Per-unit magnitudes by node."""
    dss = opendss(*commands)
    return dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusMagPu()), strict=True))


def differences(imported):
    return [note for note in imported.notes if note.startswith("Differs from OpenDSS")]


def hourly_curve(folder, season="winter"):
    """The load of profiles.csv at the hours 1 to 24."""
    with (folder / "profiles.csv").open(encoding="utf-8-sig") as table:
        at = {x["time"]: float(x["load"]) for x in csv.DictReader(table) if x["season"] == season}
    return np.array([at[f"{hour % 24:02d}:00"] for hour in range(1, 25)])


def twin_solutions(case, *switch_sets, level=1.0):
    """The AC check's circuit with the grid, every load and capacitor, and only these switches."""
    feeder = case.feeder
    loads, pv = dict.fromkeys(feeder.loads, level), dict.fromkeys(feeder.pv_mw, 0.0)
    with engine() as (dss, scratch):
        twin = Twin(dss, scratch, case, [])
        assert twin.description == "the original circuit"
        steps = (Step(list(x), loads, pv, set(feeder.capacitors), {}, [], []) for x in switch_sets)
        return [twin.solve(step) for step in steps]
