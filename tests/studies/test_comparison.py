import json

import pandas as pd
import pytest
from matplotlib.image import imread
from support.commands import sdmgbs as command
from support.feeders import TOWN, write_case

import sdmgbs_decomp as sdmgbs


def test_compare_tabulates_and_plots_three_verified_runs(tmp_path):
    outages, seasons = {0: 0.4, 60: 0.3, 120: 0.2, 600: 0.1}, {"a": (1, 0), "b": (0.6, 0)}
    write_case(tmp_path / "case", *TOWN, outages=outages, seasons=seasons)
    done = command("compare", "case", "--out", "out", "--ranks", "2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "out"
    table = pd.read_csv(folder / "comparison.csv", index_col="method")
    assert list(table.index) == ["benders", "ph", "ef"]
    for method, row in table.iterrows():
        summary = json.loads((folder / method / "summary.json").read_text())
        assert (summary["ranks"], summary["time_limit_seconds"]) == (2, 600)
        assert (row.objective, row.bound) == pytest.approx((summary["objective"], summary["bound"]))
        assert row.first_plan_seconds <= row.seconds
        assert f"{row.objective:.3f}" in done.stdout
        assert sdmgbs.verify(folder / method).passed
    assert table.bound.max() <= table.objective.min()
    assert set(table.plan_from) <= {"method", "search"}
    assert (table.method_bound <= table.bound).all()
    assert ("came from the search" in " ".join(done.stdout.split())) == (
        "search" in {*table.plan_from}
    )
    assert table.rows["ef"] > 3 * table.rows["benders"]
    assert table.peak_memory_mb.between(50, 4000).all()
    pixels = (imread(folder / "gap.png")[..., :3] * 255).round().reshape(-1, 3)
    for colour in ("0072B2", "D55E00", "009E73"):
        assert (pixels == list(bytes.fromhex(colour))).all(axis=1).any()

    again = command("compare", "case", "--out", "out", cwd=tmp_path)
    assert (again.returncode, again.stdout) == (2, "")
    assert "already holds a comparison" in again.stderr


def test_a_method_without_a_plan_still_has_its_row(tmp_path):
    comparison = sdmgbs.compare("demo", tmp_path / "out", time_limit=0.001)
    assert [(row.status, row.objective) for row in comparison.methods] == [("no_plan", None)] * 3
    assert len(pd.read_csv(comparison.folder / "comparison.csv")) == 3
