"""A damaged checkpoint is refused, whether it has digests or is from before there were any."""

import json
import math
import re
import shutil

import pytest
from support.commands import summary
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs

DAMAGED = r"is damaged \(.+\); choose another folder, or start afresh with --overwrite"


def resume(run, **options):
    return sdmgbs.solve(run / "case", run, gap=1e-4, resume=True, report=False, **options)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoint")
    case = write_case(folder / "case", *TOWN, outages={60: 0.5, 120: 0.5}, money=MONEY)
    return sdmgbs.solve(case, folder / "run", gap=1e-4, report=False)


def change(path, edit):
    content = json.loads(path.read_text())
    edit(content)
    path.write_text(json.dumps(content))


@pytest.fixture(params=["with digests", "without digests"])
def run(request, solved, tmp_path):
    run = shutil.copytree(solved.folder, tmp_path / "run")
    if request.param == "without digests":
        manifest = run / "checkpoint/checkpoint.json"
        change(manifest, lambda x: (x.pop("sha256"), x.pop("files_sha256")))
    return run


def part(run, key):
    return run / "checkpoint" / json.loads((run / "checkpoint/checkpoint.json").read_text())[key]


def cut_last_row(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


def restore_later(path):
    path.write_text(re.sub(r"\d+$", "4", path.read_text()))


def flatter(path):
    change(path, lambda x: x.update(objective=x["objective"] - 1, bound=x["objective"] - 2))


def enlarge(path):
    change(path, lambda x: x["batteries"][0].update(energy_mwh=19))


@pytest.mark.parametrize(
    ("key", "name", "harm"),
    [
        ("best", "switching.csv", cut_last_row),
        ("best", "batteries.csv", cut_last_row),
        ("best", "pickups.csv", restore_later),
        ("best", "pickups.csv", lambda path: path.unlink()),
        ("best", "plan.json", enlarge),
        ("best", "search.json", flatter),
        ("best", "search.json", lambda path: path.write_text("{}")),
        ("no_battery", "pickups.csv", cut_last_row),
        ("no_battery", "switching.csv", lambda path: path.write_bytes(b"\0" * 40)),
        ("no_battery", "search.json", flatter),
        ("no_battery", "", shutil.rmtree),
    ],
)
def test_a_damaged_plan_is_refused(run, key, name, harm):
    harm(part(run, key) / name)
    with pytest.raises(sdmgbs.InputError, match=f"{part(run, key).name}.*{DAMAGED}"):
        resume(run)


@pytest.mark.parametrize("edit", [lambda x: x.update(bound=0), lambda x: x.pop("position")])
def test_a_damaged_manifest_is_refused(run, edit):
    change(run / "checkpoint/checkpoint.json", edit)
    with pytest.raises(sdmgbs.InputError, match=f"checkpoint.json: {DAMAGED}"):
        resume(run)


def test_a_sound_one_resumes_and_a_damaged_one_is_overwritten(run, solved):
    for resumes in (1, 2):
        assert resume(run).objective == pytest.approx(solved.objective)
        assert summary(run)["resumes"] == resumes
    cut_last_row(part(run, "best") / "switching.csv")
    assert resume(run, overwrite=True).objective == pytest.approx(solved.objective, rel=1e-4)
    assert summary(run)["resumes"] == 0


@pytest.mark.parametrize("run", ["without digests"], indirect=True)
def test_a_baseline_needs_no_objective(run, solved):
    infinite = dict.fromkeys(["objective", "bound"], math.inf)
    change(part(run, "no_battery") / "search.json", lambda x: x.update(infinite))
    change(run / "checkpoint/checkpoint.json", lambda x: x.update(bound=solved.bound))
    assert sdmgbs.verify(resume(run).folder).passed
    assert summary(run)["resumes"] == 1
