"""search.csv: what each step of the search cost and gained."""

import math

import pandas as pd
import pytest
from support.commands import summary

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.engine.steps import Steps
from sdmgbs_decomp.parallel.interruption import request


def test_time_and_gains_go_to_the_innermost_step():
    now = [1.0, math.inf, -math.inf]
    steps = Steps((), lambda: tuple(now))
    with steps.step("outer"):
        now[:] = 3.0, 10.0, -50.0
        steps.book()
        now[:] = 4.0, 9.0, -50.0
        for later in ((8.0, 6.0, -20.0), (9.0, 6.0, -15.0)):
            with steps.step("inner"), steps.step("inner"):
                now[:] = later
        now[0] = 11.0
    assert steps.totals() == (
        ("other", 0, 1.0, 0, 0.0, 0.0),
        ("outer", 1, 5.0, 2, 1.0, 0.0),
        ("inner", 2, 5.0, 1, 3.0, 35.0),
    )


def test_the_rows_add_up_to_the_run_across_a_resumption(tmp_path):
    def stop(now):
        if now.activity == "Benders round 2":
            request()

    assert sdmgbs.solve("demo", tmp_path, gap=0.001, progress=stop).status == "interrupted"
    before = pd.read_csv(tmp_path / "search.csv", index_col="step")
    result = sdmgbs.solve("demo", tmp_path, gap=0.001, resume=True)
    table = pd.read_csv(tmp_path / "search.csv", index_col="step")
    history = pd.read_csv(tmp_path / "convergence.csv")
    assert (table.calls[before.index] >= before.calls).all()
    assert table.calls.sum() > before.calls.sum() >= 2
    assert table.bound_gain.filter(like="LP cuts").sum() > 0
    assert table.bound_gain.sum() == pytest.approx(result.bound - history.bound[0])
    assert table.objective_gain.sum() == pytest.approx(
        history.objective.dropna().iloc[0] - result.objective, abs=1e-8
    )
    assert table.seconds.sum() == pytest.approx(summary(tmp_path)["wall_seconds"], rel=0.1)
