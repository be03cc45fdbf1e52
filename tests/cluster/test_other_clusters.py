"""A sweep that is sent to another cluster, whose job ids are those of this one."""

import json

import pytest
from cluster.scheduler import site, using, write_sweep
from support.commands import ROOT, run, wait_for
from support.commands import sdmgbs as command

import sdmgbs_decomp as sdmgbs


def test_a_sweep_follows_its_jobs_to_their_cluster(tmp_path, monkeypatch):
    with site() as running:
        accounting = running.accounting()
        near, far = (running.cluster(x, [f"{x}1"], *accounting) for x in ("near", "far"))
        with using(far), using(near):
            wait_for(lambda: not run(["squeue", "--clusters=far"], ROOT).returncode)
            file = write_sweep(tmp_path / "sweep.toml", {}, options=["--hold"])
            sdmgbs.sweep(file, slurm=True)
            file = write_sweep(file, {"gap": [0.2, 0.3]}, options=["--hold", "--clusters=far"])
            assert "on cluster far, an" in command("sweep", file, "--slurm", cwd=tmp_path).stderr
            here, there = json.loads((tmp_path / "out/sweep.json").read_text())["runs"]
            assert here["job"] == there["job"]
            assert (here.get("cluster"), there["cluster"]) == (None, "far")

            with monkeypatch.context() as patch:
                patch.setenv("SLURM_CLUSTERS", "far")
                lines = []
                found = sdmgbs.sweep(file, slurm=True, progress=lines.append)
                assert (list(found.states.values()), lines) == (["queued", "queued"], [])

            run(["scancel", here["job"]], ROOT)
            assert list(sdmgbs.sweep(file, status=True).states.values()) == ["missing", "queued"]
            run(["scontrol", "--clusters=far", "release", there["job"]], ROOT)
            found = sdmgbs.sweep(file, status=True, wait=True)
            assert list(found.states.values()) == ["missing", "done"]

            listing = tmp_path / "out/sweep.json"
            listing.write_text(listing.read_text().replace('"far"', '"lost"'))
            with pytest.raises(sdmgbs.InputError, match="'lost' can't be reached"):
                sdmgbs.sweep(file, slurm=True)
