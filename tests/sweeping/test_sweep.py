"""Sweeps on this machine, and what their files may say."""

import shutil
import signal
import tomllib

import pandas as pd
import pytest
from support.commands import ROOT, SCRIPTS, edit, processes_in, run, started, summary
from support.commands import sdmgbs as command
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case, write_files
from sdmgbs_decomp.studies.sweeps.grid import expand
from sdmgbs_decomp.studies.sweeps.settings import read_sweep


def write(folder, grid, rest=""):
    path = folder / "sweep.toml"
    path.write_text(f'format = 1\nout = "out"\n[grid]\n{grid}\n{rest}')
    return path


def points(folder, grid):
    return expand(read_sweep(write(folder, grid)))


def test_a_sweep_collects_the_known_optima_and_reruns_only_what_is_needed(tmp_path):
    write_case(tmp_path / "one", [("grid", "a")], {"a": (400, True)})
    file = write(tmp_path, 'case = "one"\ngap = 1e-4\nobjective.price_per_mwh = [1, 2]')
    done = command("sweep", file, "--parallel", "2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    # The battery carries 0.4 MW for five hours: 0.75 MVA and 2.5 MWh restore 20 * 0.4 * 5.
    table = pd.read_csv(tmp_path / "out/results.csv")
    expected = 1 + 0.75 + 2.5 * table["objective.price_per_mwh"] - 40
    assert list(table.objective) == pytest.approx(list(expected), abs=4e-3)

    shutil.rmtree(tmp_path / "out/runs" / table.run[0])
    edit(file, "gap = 1e-4", 'gap = 1e-4\nsolver = ["highs", "absent"]')
    lines = []
    found = sdmgbs.sweep(file, parallel=2, progress=lines.append)
    assert list(found.states.values()) == ["done", "done", "failed", "failed"]
    assert len(lines) == 3
    assert not any(table.run[1] in line for line in lines)
    shown = command("sweep", file, "--status", cwd=tmp_path)
    assert (shown.returncode, shown.stdout.count("no solver 'absent'")) == (0, 2)

    edit(tmp_path / "one/loads.csv", "133", "134")
    assert set(sdmgbs.sweep(file, dry_run=True).states.values()) == {"missing"}


def test_ctrl_c_stops_a_sweep_and_keeps_the_run_under_way(tmp_path):
    file = write(tmp_path, 'case = "demo"\ngap = 0\ntime_limit = 3000\nmethod = ["benders", "ph"]')
    with started([SCRIPTS / "sdmgbs", "sweep", file], tmp_path) as job:
        (path,) = job.wait_until(lambda: list(tmp_path.glob("out/runs/*/convergence.csv")))
        assert list(sdmgbs.sweep(file, status=True).states.values()) == ["running", "missing"]
        with pytest.raises(sdmgbs.InputError, match="is in use by"):
            sdmgbs.sweep(file)
        job.send_signal(signal.SIGINT)
        status, output = job.finish()
    assert (status, "1 interrupted, 1 missing" in output) == (1, True)
    assert summary(path.parent)["status"] == "interrupted"
    assert not processes_in(tmp_path)


def test_settings_and_scenario_sets_reach_the_cases(tmp_path):
    write_case(tmp_path / "other", [("grid", "a")], {"a": (1, True)}, outages={45: 1})
    grid = """case = "demo"
scenarios = [6, "other"]
seed = [1, 2]
[grid.Battery]
Excluded-Buses = ["hospital", "water"]
soc_min = [0.1, 0.3]
[grid.horizon]
start = 8.30"""
    found = points(tmp_path, grid)
    assert len(found) == 6
    assert found[0].files["days.csv"] == found[1].files["days.csv"] != found[2].files["days.csv"]
    assert found[0].files["scenario_set.csv"].count(b"\n") == 1 + 6
    assert found[5].files["outages.csv"] == (tmp_path / "other/outages.csv").read_bytes()
    settings = tomllib.loads(found[5].files["case.toml"].decode())
    assert settings["horizon"]["start"] == "08:30"
    assert settings["battery"]["soc_min"] == 0.3
    assert settings["battery"]["excluded_buses"] == ["hospital", "water"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("metod = 'ph'", "key grid.metod: unknown key; did you mean 'method'"),
        ("soc_min = 0.1", "did you mean 'battery.soc_min'"),
        ("method = ['ph', 'bender']", "key grid.method: 'bender' is not one of"),
        ("ranks = [2, 0]", "key grid.ranks: must be at least 1"),
        ("ranks = []", "key grid.ranks: has no values"),
        ("ranks = [2, 2]", "key grid.ranks: has a value twice"),
        ("time_limit = 'long'", "key grid.time_limit: must be a valid number"),
        ("seed = [1, 2]", "key grid.seed: needs a number of scenarios"),
        ("scenarios = 0", "key grid.scenarios: must be from 1"),
        ("scenarios = 'nowhere'", "key grid.scenarios: .*is not a case folder"),
        ("battery.soc_min = [0.1, 2]", "with battery.soc_min = 2: .*less than or equal to 1"),
        ("battery.excluded_buses = ['moon']", "excluded_buses = moon: .*'moon'"),
        (f"ranks = {list(range(1, 200))}\ntime_limit = {list(range(1, 99))}", "19,502 runs"),
        ("rho = [1, 2]", "key grid.rho: applies only to runs of the method ph"),
        ("method = 'ph'\nrho = 0", "key grid.rho: must be a factor"),
        ("benefit_gap = 5", "key grid.benefit_gap: must be a fraction"),
        ("from_plan = 'absent.json'", "key grid.from_plan: .*absent.json"),
        ("together = ['case']", "key grid.together: must list two or more keys"),
        ("ranks = 1\ntogether = ['case', 'rank']", "no key 'rank'; did you mean 'ranks'"),
        ("ranks = [1, 2]\ntogether = ['case', 'ranks']", "case has 1, ranks has 2"),
        ("ranks = 1\ntogether = [['case', 'ranks'], ['ranks', 'case']]", "names ranks twice"),
        ("[slurm]\ntime = '1:30'", "key slurm.time: must be minutes"),
        ('[slurm]\naccount = "a\\n#SBATCH --uid=0"', "key slurm.account: must be one line"),
        ("[slurm]\noptions = ['rm']", r"key slurm.options\[1\]: must be a long option"),
        ("[slurm]\noptions = ['--array=0-9']", "cannot take --array; .*most_at_once"),
        ("[slurm]\noptions = ['--ntasks-per-node=2', '--chd=/a']", r"\[2\]: .* take --chdir"),
        ("[slurm]\naccount = 'a'\noptions = ['--account=b']", "contradicts account"),
        ("[slurm]\ntime = 1\nwarning_seconds = 60", "warning_seconds must be shorter"),
        ("[slurm]\npartiton = 'a'", "did you mean 'partition'"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_file_is_refused_before_anything_is_written(tmp_path, text, message):
    with pytest.raises(sdmgbs.InputError, match=rf"sweep\.toml, .*{message}"):
        sdmgbs.sweep(write(tmp_path, f'case = "demo"\n{text}'))
    assert not (tmp_path / "out").exists()


def test_a_folder_of_another_kind_is_left_alone(tmp_path, demo):
    with pytest.raises(sdmgbs.InputError, match="is not a sweep folder"):
        sdmgbs.sweep(write(tmp_path, 'case = "demo"'), demo)


def test_a_dry_run_prints_a_script_in_which_values_are_only_words(tmp_path):
    module = "a b'; touch x; $(touch x)"
    file = write(tmp_path, 'case = "demo"', f'[slurm]\ntime = 90\nmodules = ["{module}"]')
    script = command("sweep", file, "--slurm", "--dry-run", cwd=tmp_path).stdout
    assert "#SBATCH --time=90\n" in script
    assert not (tmp_path / "out").exists()
    (tmp_path / "out/logs").mkdir(parents=True)
    prelude = 'SLURM_ARRAY_TASK_ID=0; module() { printf %s "$2" > ../asked; false; }\n'
    assert run(["bash", "-c", prelude + script], tmp_path).returncode == 2
    assert (tmp_path / "asked").read_text() == module
    assert not list(tmp_path.rglob("x"))


@pytest.mark.parametrize("example", sorted(ROOT.glob("slurm/*.toml")), ids=lambda x: x.stem)
def test_the_examples_expand_at_full_size(tmp_path, example):
    found = sdmgbs.sweep(example, tmp_path / "out", slurm=True, dry_run=True)
    assert sum(script.count(") name=") for script in found.scripts) == len(found.states) >= 4


def test_rules_and_horizons_can_be_swept_on_one_set_of_days(tmp_path):
    grid = """case = "demo"
    scenarios = 4
    horizon.steps = [12, "none"]
    operation.knows_outage_length = [true, false]"""
    cases = []
    for point in points(tmp_path, grid):
        write_files(point.files, tmp_path / point.label)
        cases.append(load_case(tmp_path / point.label))
    found = [(case.settings.horizon.steps, len(case.bundles)) for case in cases]
    assert found == [(12, 4), (12, 2), (None, 4), (None, 2)]
    assert cases[0].files["days.csv"] == cases[1].files["days.csv"]
