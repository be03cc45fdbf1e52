import contextlib
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.circuits import VALLEY, shorten
from support.commands import SCRIPTS, edit, sdmgbs
from support.feeders import write_case


@pytest.fixture(scope="module")
def forked(tmp_path_factory):
    """Like `sdmgbs`, without the seconds that a new process spends on its imports."""
    files = [tmp_path_factory.mktemp("said") / name for name in ("output", "errors")]
    command, pipe = [sys.executable, Path(__file__).with_name("forking.py")], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as parent:

        def run(*arguments, cwd):
            print(json.dumps([cwd, *files, arguments], default=str), file=parent.stdin, flush=True)
            status = int(parent.stdout.readline())
            return subprocess.CompletedProcess(arguments, status, *(x.read_text() for x in files))

        yield run


def test_from_init_to_verify(forked, tmp_path):
    assert sdmgbs("init", "demo", "my case", cwd=tmp_path).returncode == 0
    summary = json.loads(forked("inspect", "my case", "--json", cwd=tmp_path).stdout)
    assert (summary["blocks"], summary["load_kw"], summary["critical_kw"]) == (4, 1060, 785)
    assert "785.0 kW critical" in forked("inspect", "my case", cwd=tmp_path).stdout

    solved = sdmgbs("solve", "my case", "--out", "run", cwd=tmp_path)
    assert solved.returncode == 0
    assert solved.stdout.startswith("Batteries\n")
    assert "4 of 4 schedules" in solved.stdout
    assert f"Orders     {Path('run/orders.html')}" in solved.stdout
    line = r" *[\d.]+ s  best .+  bound \S+  gap .+  \(.+\)"
    assert all(re.fullmatch(line, text) for text in solved.stderr.splitlines())

    evaluated = forked(
        "evaluate", "my case", "--plan", "run/plan.json", "--out", "again", cwd=tmp_path
    )
    assert "no schedule for this plan can do better" in evaluated.stdout
    first, second = (
        json.loads((tmp_path / r / "summary.json").read_text()) for r in ("run", "again")
    )
    assert second["objective"] == pytest.approx(first["objective"], rel=0.003)
    assert forked("verify", "again", cwd=tmp_path).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"my case", "run", "again"}


def test_from_import_to_the_ac_check(forked, tmp_path):
    imported = forked("import", VALLEY / "valley.dss", "--out", "case", cwd=tmp_path)
    assert imported.returncode == 0
    assert "1,600.0 kW" in imported.stdout
    assert "storage.hospital_ups" in imported.stdout
    assert "storage.hospital_ups" in (tmp_path / "case/README.md").read_text()
    shorten(tmp_path / "case")
    assert sdmgbs("solve", "case", "--ac", "--out", "run", cwd=tmp_path, ranks=2).returncode == 0
    checked = forked("verify", "run", "--ac", cwd=tmp_path)
    assert checked.returncode == 0
    assert "OpenDSS solved 8 steps on the original circuit." in checked.stdout
    assert re.search(r"Lowest voltage +0\.9\d+ p\.u\. +summer_30, step \d, bus \w+", checked.stdout)

    edit(tmp_path / "run/case/circuit.dss", "length=1.5", "length=20")
    failed = forked("verify", "run", "--ac", cwd=tmp_path)
    assert failed.returncode == 1
    assert re.search(r"summer_30, step \d, ac-voltage: bus \w+ has", failed.stdout)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("import none.dss --out x", "none.dss: no such file"),
        ("scenarios demo --count 0 --out x", "--count: must be from 1 to 10,000"),
        ("scenarios demo --count 4 --out x --start noon", "--start: 'noon' is not a time"),
        ("scenarios demo --count 4 --out x --day-first", "--data: is missing"),
        ("frequency --step-mw 1 --power-mva 0", "--power-mva: must be from"),
        ("frequency --step-mw 1 --power-mva 2 --power-mva 2 --droop-gain 9", "once for each"),
        ("frontier demo --scale 0.01", "--scale: 0.01 makes power_budget_mva 0.04"),
        ("validate demo --plan run/plan.json --confidence 95", "--confidence: must be a fraction"),
        ("value demo --out run", "is not a study folder"),
        ("inspect ieee12", "did you mean 'ieee123'"),
        ("init ieee13 x", "is not a bundled case"),
        ("init demo run", "run: exists and is not an empty folder"),
        ("verify .", "is not a run folder"),
        ("solve demo --out run", "run: already holds a run"),
        ("solve demo --out run/plan.json", "is a file"),
        ("solve demo --method bender", "did you mean 'benders'"),
        ("solve demo --gap 2", "--gap: must be a fraction"),
        ("solve demo --gap lots", "Invalid value for '--gap'"),
        ("solve demo --time-limit 0", "--time-limit: must be above 0"),
        ("solve demo --solver nonesuch", "Pyomo finds no solver 'nonesuch'"),
        ("evaluate demo --plan run/pickups.csv", "pickups.csv, line 1: not valid JSON"),
    ],
)
def test_bad_input_exits_with_two_and_no_traceback(forked, demo_run, arguments, message):
    done = forked(*arguments.split(), cwd=demo_run.parent)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert [path.name for path in demo_run.parent.iterdir()] == ["run"]


def test_a_failed_verification_exits_with_one_and_names_the_place(forked, demo_run):
    edit(demo_run / "pickups.csv", "summer_45,hospital,0", "summer_45,hospital,1")
    done = forked("verify", demo_run, cwd=demo_run)
    assert done.returncode == 1
    assert "summer_45, step 0, critical-load: the critical load at bus hospital" in done.stdout


def test_no_plan_exits_with_one(forked, tmp_path):
    done = forked("solve", "demo", "--time-limit", "0.01", "--out", "run", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "the time limit came before any plan" in done.stderr


def test_progress_redraws_one_line_on_a_terminal(tmp_path):
    write_case(tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={120: 1})
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    command, shown = [SCRIPTS / "sdmgbs", "solve", "case"], b""
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=terminal, stdout=subprocess.DEVNULL, env=environment
    ):
        os.close(terminal)
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert shown.count(b"\n") == 1
    assert re.search(rb"\r\x1b\[2K.*best -35\.7\d+ at a  bound -35\.", shown)
