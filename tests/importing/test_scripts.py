"""OpenDSS files as people have them."""

import re
import shutil
from pathlib import Path

import opendssdirect
import pytest
from support.circuits import HEAD, VALLEY, import_script, twin_solutions
from support.commands import edit

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case


@pytest.fixture
def valley(tmp_path):
    return shutil.copytree(VALLEY, tmp_path / "My Feeders (2019)")


def tables(master, out):
    folder = sdmgbs.import_opendss(master, out).folder
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.csv")}


def moved(folder):
    (folder / "Data Files").mkdir()
    (folder / "network.dss").rename(folder / "Data Files/Netz Süd.DSS")


def rewrite(encode):
    return lambda folder: [x.write_bytes(encode(x.read_text())) for x in folder.glob("*.dss")]


def redirect(to):
    return lambda folder: [moved(folder), edit(folder / "valley.dss", "Redirect network.dss", to)]


CHANGES = {
    "backslash and letter case": redirect(r'Redirect "data files\NETZ SÜD.dss"'),
    "no quotes or extension": redirect(r"redir .\Data Files\Netz Süd  ! the lines"),
    "another machine's path": redirect(r"Redirect (C:\Users\Pat\Data Files\Netz Süd.dss)"),
    "compile and cd": redirect("Compile [Data Files/Netz Süd.dss]\ncd .."),
    "variable": redirect('var @where="Data Files"\nRedirect "@where\\Netz Süd.dss"'),
    "Windows-1252": rewrite(
        lambda text: ("! 20 °C\n" + text).replace("\n", "\r\n").encode("cp1252")
    ),
    "Shift JIS": rewrite(lambda text: ("// 配電線\u3000表\n" + text).encode("cp932")),
    "UTF-16": rewrite(lambda text: text.encode("utf-16")),
    "byte-order mark": rewrite(lambda text: text.encode("utf-8-sig")),
    "capitals": rewrite(lambda text: text.upper().encode()),
    "block comment": rewrite(lambda text: ("/* New Load.x\nbus1=town */\n" + text).encode()),
    "no Solve": lambda folder: edit(folder / "valley.dss", "Solve\n", ""),
    "no voltage bases": lambda folder: edit(folder / "valley.dss", "CalcVoltageBases", ""),
    "a year's run": lambda folder: edit(folder / "valley.dss", "Solve", "Solve mode=yearly"),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_the_case_is_the_same_however_the_files_were_kept(valley, tmp_path, change):
    change(valley)
    assert tables(valley / "valley.dss", tmp_path / "a") == tables(
        VALLEY / "valley.dss", tmp_path / "b"
    )


def test_nothing_is_shown_saved_or_run(valley, tmp_path, monkeypatch, capfd):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    with (valley / "valley.dss").open("a") as script:
        script.write(f"""
        Set editor=touch
        sh currents
        Export voltages "{valley}/volts.csv"
        Plot circuit
        Save circuit dir="{valley}/saved"
        DOScmd touch "{valley}/ran"
        New EnergyMeter.m element=line.yard_town
        Set DemandInterval=yes TraceControl=yes Recorder=yes
        RegControl.pass_a.debugtrace=yes
        New LoadShape.s npts=2 mult=[1 2] action=dblsave
        New Generator.g bus1=town kw=1 usermodel=model.dll
        Solve
        """)
    before, allowed = sorted(valley.rglob("*")), opendssdirect.dss.Basic.AllowChangeDir()
    notes = " ".join(sdmgbs.import_opendss(valley / "valley.dss", "case").notes)
    assert sorted(valley.rglob("*")) == before
    assert Path.cwd() == here
    assert [path.name for path in here.iterdir()] == ["case"]
    assert capfd.readouterr() == ("", "")
    assert "Shell commands were not run: valley.dss line 22" in notes
    assert not re.search("(?i)doscmd|export|\\.dll", (here / "case/circuit.dss").read_text())
    assert opendssdirect.dss.Basic.AllowChangeDir() == allowed


MISTAKES = {
    HEAD + "redirect nowhere.dss": "master.dss, line 8: cannot find the file nowhere.dss",
    HEAD + "redirect MASTER": "master.dss, line 8: master.dss is already being read",
    HEAD + "nwe load.x": "master.dss, line 8: unknown command 'nwe'; did you mean 'new'",
    HEAD
    + "new line.x linecode=none2": 'line 8: OpenDSS says: Line.x.LineCode: LineCode object "none2"',
    HEAD + "new load.x kw=lots": "master.dss, line 8: OpenDSS says",
    HEAD + "disable load.b": "master.dss: has no load to restore",
    HEAD + "disable line.ab": "no line or switch joins any load to the source",
    HEAD + "vsource.source.phases=1": "vsource.source: the circuit's source must be on and have",
    HEAD + "vsource.source.pu=0": "vsource.source: gives no voltage in OpenDSS",
    HEAD + "vsource.source.frequency=50\nset frequency=25": "is dead; give one frequency",
    HEAD + "new load.x bus1=b kww=9": 'line 8: OpenDSS says: Unknown parameter "kww"',
    "! only a comment": "master.dss: defines no circuit",
    "new load.x kw=1": "master.dss, line 1: OpenDSS says",
}


@pytest.mark.parametrize(("script", "message"), MISTAKES.items(), ids=MISTAKES.values())
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, script, message):
    with pytest.raises(sdmgbs.InputError, match=re.escape(message)):
        import_script(tmp_path, script)
    assert not (tmp_path / "case").exists()


def test_what_is_only_missing_for_looks_is_noted(tmp_path):
    extras = "buscoords gone.csv\nnew loadshape.s npts=24\n~ csvfile=gone.csv\n~ action=normalize\n"
    imported = import_script(tmp_path, HEAD + extras + "load.b.daily=s\nnew load.b kw=700")
    assert "were not found: master.dss line 8, master.dss line 10" in " ".join(imported.notes)
    assert "defined twice" in " ".join(imported.notes)
    assert sdmgbs.inspect(imported.folder)["load_kw"] == 700


def test_old_properties_of_what_is_switched_off_are_skipped(tmp_path):
    script = """new pvsystem.p bus1=b pmpp=100 kva=100 pctpmpp=100
    new invcontrol.i mode=voltvar vv_ref=varmax_vars deltaq_factor=0.2
    invcontrol.i.VV_RefReactivePower=varmax_vars
    new storage.s bus1=b
    new storagecontroller.c element=line.ab pftarget=0.9 kwtarget=900 kvarlimit=3"""
    imported = import_script(tmp_path, HEAD + script)
    assert "VV_RefReactivePower in master.dss line 9" in " ".join(imported.notes)
    assert "kvarlimit in master.dss line 12" in " ".join(imported.notes)
    (solved,) = twin_solutions(load_case(imported.folder), ["breaker"])
    assert -solved.flow_mva[0].real.sum() == pytest.approx(0.6, rel=0.01)


def test_an_array_from_a_column_of_a_file_is_kept_in_the_circuit(tmp_path):
    (tmp_path / "sizes.csv").write_text("step,kvar\n1,100\n2,50\n")
    script = "new capacitor.k bus1=b numsteps=2 kvar=(file=sizes.csv, col=2, header=yes)"
    case = load_case(import_script(tmp_path, HEAD + script).folder)
    assert "kvar=(100 50)" in case.files["circuit.dss"].decode()


def test_a_folder_with_files_is_not_written(demo):
    with pytest.raises(sdmgbs.InputError, match="exists and is not an empty folder"):
        sdmgbs.import_opendss(VALLEY / "valley.dss", demo)
    assert sdmgbs.inspect(demo) == sdmgbs.inspect("demo")
