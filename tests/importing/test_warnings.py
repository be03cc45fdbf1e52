"""An import says where its case is not the script's circuit, and what its horizon cannot see."""

import pytest
from support.circuits import HEAD, differences, import_script, shorten, twin_solutions
from support.commands import edit
from support.commands import sdmgbs as command

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.horizon import restoration_steps, shortfalls
from sdmgbs_decomp.importing import run
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.reconciling import reconcile
from sdmgbs_decomp.importing.survey import survey

BEHIND = "new line.s bus1=b bus2=c switch=y\nnew load.c bus1=c kw=400\n"
HALVES = "new loadshape.{} npts=2 interval=12 mult=[{}]\n"

DIFFERING = {
    "new generator.g bus1=b kw=300 model=7": "generation that the case leaves out gives 300.0 kW",
    "new vsource.u bus1=far basekv=12.47\nnew load.far bus1=far kw=5": "5.0 kW of load that",
    "new load.c bus1=b.1 phases=1 kw=100": "block B1 at bus a has 700.0 kW against 63",
    BEHIND + "new fuse.f monitoredobj=line.s": "what trips in OpenDSS's solution: fuse.f",
    "edit load.b kw=9000 model=2": "in the case, but 0.897",
    HALVES.format("d", "-0.4 1") + "load.b.daily=d": "but -240.0 kW in OpenDSS",
    BEHIND
    + HALVES.format("d", "0.2 1")
    + HALVES.format("e", "1 0.2")
    + "load.b.daily=d\nload.c.daily=e": "which 2 of 2 blocks with load do not follow",
}


@pytest.mark.parametrize(("script", "message"), DIFFERING.items(), ids=DIFFERING.values())
def test_a_difference_is_said_and_kept(tmp_path, script, message):
    imported = import_script(tmp_path, HEAD + script)
    assert message in " ".join(differences(imported))
    assert message in (imported.folder / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("capacitors.csv", "300.0", "30", "the source supplies"),
        ("loads.csv", "b,a,200.0", "b,a,100.0", "has 500.0 kW against 600.0"),
        ("case.toml", "voltage_pu = 1\n", "voltage_pu = 1.02\n", "the voltage is off"),
    ],
)
def test_a_wrong_table_would_be_caught(tmp_path, file, old, new, message):
    folder = import_script(tmp_path, HEAD + "new capacitor.k bus1=b kvar=300").folder
    found = survey(tmp_path / "master.dss", Notes())
    assert not reconcile(load_case(folder), found)
    edit(folder / file, old, new)
    assert message in " ".join(reconcile(load_case(folder), found))


def test_the_command_warns_on_standard_error(tmp_path):
    (tmp_path / "master.dss").write_text(HEAD + "new generator.g bus1=b kw=300 model=7")
    done = command("import", "master.dss", "--out", "case", cwd=tmp_path)
    assert done.returncode == 0
    assert "Warning: Differs from OpenDSS: the source supplies 60" in done.stderr
    assert "The case differs from OpenDSS" in done.stdout
    assert "agrees" not in done.stdout


def chain(count):
    switches = (
        f"new line.s{k} phases=1 bus1=n{k}.1 bus2=n{k + 1}.1 switch=y" for k in range(count)
    )
    ends = "new line.n bus1=b bus2=n0", f"new load.far bus1=n{count}.1 phases=1 kv=7.2 kw=200"
    return HEAD + "\n".join([*switches, *ends])


def test_the_horizon_reaches_the_end_of_a_chain_of_switches(tmp_path):
    imported = import_script(tmp_path, chain(24))
    case = load_case(imported.folder)
    assert case.feeder.loads["n24"].critical
    assert restoration_steps(case) > 25
    assert not shortfalls(case)
    # A battery gives a third of its rating to each phase.
    assert case.settings.battery.power_budget_mva / 3 > 1.8 * 0.2 * 0.9


def test_a_chain_beyond_the_longest_horizon_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(run, "MOST_STEPS", 22)
    imported = import_script(tmp_path, chain(24))
    assert load_case(imported.folder).most_steps == 22
    assert "is cut: 5 steps instead of 31" in " ".join(imported.notes)
    assert "cannot reach the critical load at bus n24" in caplog.text


SERVICE = """new line.l bus1=b bus2=Pole-1 linecode=three
new transformer.T-1 phases=1 buses=[pole-1.1 lv-1.1] kvs=[7.2 0.24] kvas=[50 50] xhl=2
new load.Farm-1 phases=1 bus1=lv-1.1 kv=0.24 kw=45
new capacitor.Bank-1 bus1=pole-1 kvar=90
new transformer.Reg-1 buses=[pole-1 pole-2] kvas=[3000 3000] xhl=0.1 taps=[1 1.01]
"""


def test_names_with_hyphens_are_checked_on_the_original_circuit(tmp_path):
    case = load_case(import_script(tmp_path, HEAD + SERVICE).folder)
    (solved,) = twin_solutions(case, case.feeder.switches)
    assert solved.secondary_pu[1] == "lv-1"


def test_a_substitute_circuit_is_warned_of(tmp_path, caplog):
    folder = shorten(import_script(tmp_path, HEAD + SERVICE).folder)
    edit(folder / "capacitors.csv", "90.0", "45")
    sdmgbs.verify(sdmgbs.solve(folder, tmp_path / "run", gap=0.5).folder, ac=True)
    assert "cannot use circuit.dss, as capacitor bank-1 of the case differs" in caplog.text
