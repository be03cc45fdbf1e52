"""Job scripts, arrays and requeues on the real scheduler."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from cluster.scheduler import job_field, release, skip_without, write_sweep
from support.commands import ENDLESS, ROOT, edit, processes_in, run, summary, wait_for
from support.commands import sdmgbs as command

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.parallel import interruption

pytestmark = pytest.mark.usefixtures("slurm")


def submit_example(folder, *arguments):
    script = ROOT / "slurm/solve.sbatch"
    done = run(["sbatch", "--parsable", "--nodes=2", "--ntasks=2", script, *arguments], folder)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_job_script_solves_on_two_nodes(tmp_path, tiny):
    job = submit_example(tmp_path, tiny)
    wait_for(lambda: job_field(job, "State") in ("COMPLETED", "FAILED"))
    assert (tmp_path / f"slurm-{job}.out").read_text().count("2 ranks") == 1
    assert job_field(job, "State") == "COMPLETED"
    assert sdmgbs.verify(tmp_path / f"runs/job-{job}").passed


def test_the_job_script_requeues_when_warned_but_not_when_cancelled(tmp_path):
    job, out = submit_example(tmp_path, *ENDLESS, "--out", "run"), tmp_path / "run"
    wait_for(lambda: list(out.glob("checkpoint/cuts-*")))
    run(["scancel", "--batch", "--signal=USR1", job], tmp_path)
    release(job)
    first = summary(out)
    assert (first["status"], first["resumes"]) == ("interrupted", 0)

    wait_for(lambda: '"resumes":1' in (out / "checkpoint/checkpoint.json").read_text())
    run(["scancel", job], tmp_path)
    wait_for(lambda: job_field(job, "State") == "CANCELLED")
    second = summary(out)
    assert (second["status"], second["resumes"]) == ("interrupted", 1)
    assert first["bound"] <= second["bound"] <= second["objective"] <= first["objective"]
    assert sdmgbs.verify(out).passed


def test_an_array_runs_only_what_is_missing_in_a_folder_with_an_awkward_name(tmp_path):
    home = tmp_path / 'it\'s $(touch x) & "more"'
    home.mkdir()
    settings = {"partition": "second", "account": "a'b; c", "nodes": 2, "most_at_once": 1}
    grid = {"ranks": [1, 2], "solver": ["highs", "absent"]}
    file = write_sweep(home / "sweep.toml", grid, **settings)
    lines = []
    sdmgbs.sweep(file, slurm=True, progress=lines.append)
    jobs = [line.split()[2].rstrip(",") + "_1" for line in lines]
    assert [job_field(job, "Partition") for job in jobs] == ["second"] * 2
    assert job_field(jobs[0], "Account") == "a'b; c"
    assert sdmgbs.sweep(file, slurm=True, dry_run=True).scripts == ()

    done = command("sweep", file, "--status", "--wait", cwd=tmp_path)
    assert "2 done, 2 failed" in done.stdout
    table = pd.read_csv(home / "out/results.csv")
    assert list(table.state) == ["done", "failed"] * 2
    assert [summary(home / "out/runs" / name)["ranks"] for name in table.run[::2]] == [1, 2]
    assert "no solver 'absent'" in table.message[1]
    again = command("sweep", file, "--slurm", "--wait", cwd=tmp_path)
    assert (again.returncode, again.stderr.count("an array of 1")) == (1, 2)
    assert not list(tmp_path.rglob("x"))


def test_an_array_is_warned_of_its_wall_time_and_requeues(tmp_path):
    endless = {"case": "demo", "gap": 0, "time_limit": 3000}
    limits = {"time": "00:10:00", "warning_seconds": 599, "requeues": 1}
    file = write_sweep(tmp_path / "sweep.toml", endless, **limits)
    job = command("sweep", file, "--slurm", cwd=tmp_path).stderr.split()[2].rstrip(",") + "_0"
    release(job)
    # SLURM looks at the clocks only twice a minute, so the second warning is sent from here.
    wait_for(lambda: any("PMI_RANK" in x for x in processes_in(tmp_path).values()))
    run(["scancel", "--batch", "--signal=USR1", job], tmp_path)
    ((name, state),) = sdmgbs.sweep(file, status=True, wait=True).states.items()
    # The warning may come before there is a plan, or even before Python is ready for it.
    assert state in ("interrupted", "failed")
    assert (tmp_path / f"out/logs/{name}.log").read_text().count(f"job {job}") == 2
    assert job_field(job, "State") in ("COMPLETED", "FAILED")


def queued(*fields):
    return run(["squeue", "--noheader", "--array", f"--format={' '.join(fields)}"], ROOT).stdout


def test_a_job_is_submitted_once_under_any_name_and_as_the_file_says(tmp_path, monkeypatch):
    defaults = {"ACCOUNT": "other", "JOB_NAME": "other", "TIMELIMIT": "5", "ARRAY_INX": "3-7"}
    for name, value in (defaults | {"PARTITION": "second", "WAIT": "1"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    options = ["--hold", "--job-name=batteries"]
    file = write_sweep(tmp_path / "sweep.toml", {}, account="own", time=30, options=options)
    for _ in range(2):
        assert list(sdmgbs.sweep(file, slurm=True).states.values()) == ["queued"]
    assert queued("%j %a %l %K %P") == "batteries own 30:00 0 second\n"

    run(["scontrol", "update", f"JobId={queued('%F').strip()}", "JobName=renamed"], ROOT)
    assert list(sdmgbs.sweep(file, slurm=True).states.values()) == ["queued"]
    assert queued("%j") == "renamed\n"


def test_neither_a_forgotten_job_nor_that_of_another_folder_counts_as_queued(tmp_path):
    file = write_sweep(tmp_path / "sweep.toml", {}, options=["--hold"])
    original = sdmgbs.sweep(file, slurm=True).folder
    copy = shutil.copytree(original, tmp_path / "copy")
    assert list(sdmgbs.sweep(file, copy, status=True).states.values()) == ["missing"]
    edit(original / "sweep.json", queued("%i").strip(), "7_0")
    assert len(sdmgbs.sweep(file, slurm=True, dry_run=True).scripts) == 1


def test_ctrl_c_submits_no_further_array(tmp_path):
    file = write_sweep(tmp_path / "sweep.toml", {"ranks": [1, 2]}, options=["--hold"])
    with interruption.deferred():
        found = sdmgbs.sweep(file, slurm=True, progress=lambda _: interruption.request())
    assert list(found.states.values()) == ["queued", "missing"]


def test_the_schedulers_refusal_is_passed_on(tmp_path):
    file = write_sweep(tmp_path / "sweep.toml", {}, partition="third")
    with pytest.raises(sdmgbs.InputError, match=r"sbatch: .*invalid partition.*third"):
        sdmgbs.sweep(file, slurm=True)


@pytest.mark.parametrize("example", sorted(ROOT.glob("slurm/*.toml")), ids=lambda x: x.stem)
def test_each_example_at_small_size(tmp_path, example):
    content = tomllib.loads(example.read_text())
    grid = content["grid"] | {"case": "tiny", "gap": 0.2}
    grid["ranks"] = [1, 3] if isinstance(grid["ranks"], list) else 2
    grid |= {"scenarios": 4} if "scenarios" in grid else {}
    grid |= {"battery": {k: x[:1] for k, x in grid["battery"].items()}} if "battery" in grid else {}
    file = write_sweep(tmp_path / example.name, grid, **content["slurm"])
    found = sdmgbs.sweep(file, slurm=True, wait=True)
    assert set(found.states.values()) == {"done"}
    assert all(sdmgbs.verify(found.folder / "runs" / name).passed for name in found.states)


def test_a_module_selects_the_sites_mpi(tmp_path, monkeypatch, open_mpi):
    if not Path("/etc/profile.d/modules.sh").exists():
        pytest.skip("needs Debian's environment-modules")
    skip_without("pmix")
    (tmp_path / "site-mpi").write_text(f"#%Module\nsetenv {open_mpi.replace('=', ' ')}\n")
    monkeypatch.setenv("MODULEPATH", str(tmp_path))
    site = {"modules": ["site-mpi"], "launcher": ["srun", "--mpi=pmix"], "nodes": 1}
    found = sdmgbs.sweep(
        write_sweep(tmp_path / "a.toml", {"ranks": 2}, **site), slurm=True, wait=True
    )
    (stored,) = (summary(found.folder / "runs" / name) for name in found.states)
    assert (stored["ranks"], stored["machine"]["mpi"][:8]) == (2, "Open MPI")


def test_an_array_evaluates_a_plan_and_starts_from_it(tmp_path):
    battery = '{"bus": "a", "power_mva": 2, "energy_mwh": 5}'
    (known := tmp_path / "my plan.json").write_text(f'{{"format": 1, "batteries": [{battery}]}}')
    grid = {"plan": [known.name, "none"], "from_plan": known.name, "benefit_gap": 0.01, "gap": 0}
    grid |= {"method": "ph", "plain": True, "rho": 2, "ranks": 2}
    sdmgbs.sweep(file := write_sweep(tmp_path / "sweep.toml", grid), slurm=True)
    known.unlink()
    done = sdmgbs.sweep(file, status=True, wait=True)
    fixed, solved = (summary(done.folder / "runs" / name) for name in done.states)
    assert (fixed["method"], fixed["investment"]) == ("evaluate", 1 + 2 + 5)
    assert (solved["plain"], solved["rho"], solved["target_benefit_gap"]) == (True, 2, 0.01)
    assert "--from-plan" in solved["command"]
    assert solved["benefit"] > fixed["benefit"]
