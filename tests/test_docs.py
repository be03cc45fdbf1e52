"""The reference pages against the code that they describe."""

import re
import shlex
import shutil
import sys
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
from support.commands import ROOT, edit, run, sdmgbs
from support.random_storms import random_storm
from support.small_cases import ISLAND_RULES, small_case

from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.io.documents import section_of
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.model.formulation import build_scenario
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, Detail, LazyLimits, PlanSpace


def table_rows(page, header):
    """The cells of every table with this first heading."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    tables = re.findall(rf"^\| {header} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [row.split("|")[1:] for table in tables for row in table.splitlines()]


def names(cell):
    return re.findall("`(.+?)`", cell)


def test_the_model_page_names_every_constraint(demo, tmp_path):
    edit(demo / "case.toml", "curtailment = false", "curtailment = true")
    changes = {"operation.load_shedding": True, "battery.charge_efficiency": 0.9}
    changes["pv.curtailment"] = False
    paper, shedding = load_case(demo), with_changes(load_case(demo), changes)
    uneven = replace(shedding, timing=replace(shedding.timing, steps=None))
    stormy = [load_case(random_storm(tmp_path / str(x), 1, shedding=x)) for x in (False, True)]
    stormy[1] = replace(stormy[1], timing=replace(stormy[1].timing, steps=None))
    small_case(limited := tmp_path / "limited", 2, ISLAND_RULES)
    stormy.append(load_case(limited))
    models = [
        build_scenario(
            Inputs(
                case, next(iter(case.scenarios.values())), PlanSpace.every_block(case), detail, True
            )
        )
        for case in (
            paper,
            uneven,
            *stormy,
            with_changes(paper, {"operation.secondary_control": True}),
        )
        for detail in (Detail(lazy_limits=LazyLimits(), effort=True), COARSE, BLOCKS)
    ]
    documented = {name for row in table_rows("model.md", "Constraint") for name in names(row[0])}
    assert documented == {c.local_name for m in models for c in m.component_objects(pyo.Constraint)}


def test_the_case_format_gives_every_key_and_default():
    documented = {
        name: row[1].strip()
        for row in table_rows("case-format.md", "Key")
        for name in names(row[0])
    }
    spelling = {"PydanticUndefined": "", "None": "none", "False": "false", "True": "true"}
    declared = {
        f"{section}.{key}": spelling.get(text := str(field.default), text)
        for section, keys in Settings.model_fields.items()
        for key, field in section_of(keys.annotation).model_fields.items()
    }
    assert documented == {k: v.replace("(", "[").replace(")", "]") for k, v in declared.items()}


def test_the_opendss_walk_through_runs(tmp_path):
    page = (ROOT / "docs/opendss.md").read_text(encoding="utf-8")
    shutil.copytree(ROOT / "scenarios/valley", tmp_path / "scenarios/valley")
    for command in re.findall("```sh\n(.*?)```", page, re.DOTALL)[0].splitlines():
        done = sdmgbs(*shlex.split(command)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        if " import " in command:
            # One day with two short outages, under the rules that the import turns on.
            (tmp_path / "valley/scenario_set.csv").write_text(
                "season,outage_minutes,probability\nsummer,15,0.5\nsummer,45,0.5\n"
            )
    assert "also in OpenDSS" in done.stdout
    with (tmp_path / "valley/switches.csv").open("a") as table:
        table.write(re.findall("```text\n(.*?)```", page, re.DOTALL)[0])
    assert len(load_case(tmp_path / "valley").feeder.blocks) == 4


def test_the_sweep_example_is_valid(tmp_path):
    page = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    (tmp_path / "sweep.toml").write_text(re.findall("```toml\n(.*?)```", page, re.DOTALL)[0])
    done = sdmgbs("sweep", "sweep.toml", "--slurm", "--dry-run", cwd=tmp_path)
    assert "#SBATCH --array=0-3\n" in done.stdout


def test_the_python_example_runs(tmp_path):
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    (example,) = re.findall("```python\n(.*?)```", page, re.DOTALL)
    done = run([sys.executable, "-c", example], tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "runs/one-battery/summary.json").exists()


def test_the_examples_of_results_and_cases_run(tmp_path):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    examples = "".join(re.findall("```python\n(.*?)```", page, re.DOTALL))
    done = run([sys.executable, "-c", examples], tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "charge.pdf").read_bytes().startswith(b"%PDF")


def test_the_researchers_tutorial_runs(tmp_path):
    """On fewer scenarios, samples and seeds."""
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    page = re.sub(r"(--count|--samples|--replications|--replication-size) \d+", r"\1 2", page)
    page = page.replace("[1, 2, 3, 4, 5]", "1").replace("[4, 16, 64]", "[4, 8]")
    creator, reading = re.findall("```python\n(.*?)```", page, re.DOTALL)
    assert creator in (ROOT / "docs/creators.md").read_text(encoding="utf-8")
    (tmp_path / "rules.py").write_text(creator)
    (tmp_path / "rules.toml").write_text(re.findall("```toml\n(.*?)```", page, re.DOTALL)[0])
    for command in re.findall("```sh\n(.*?)```", page, re.DOTALL):
        done = sdmgbs(*shlex.split(command)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
    assert f"--module {tmp_path / 'rules.py'}" in done.stdout
    done = run([sys.executable, "-c", reading], tmp_path)
    assert (done.returncode, (tmp_path / "residuals.pdf").exists()) == (0, True), done.stderr


def test_the_script_of_the_study_runs(tmp_path):
    small = shlex.split("--counts 2 3 --gap 0.05 --samples 3 --replications 2 --replication-size 2")
    done = run([sys.executable, ROOT / "examples/study.py", "study", *small], tmp_path)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "study/methods.csv")
    assert (len(table), (table.bound <= table.objective).all()) == (6, True)
    assert "The best of all plans would gain" in done.stdout
