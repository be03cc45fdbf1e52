import shutil

import pytest
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.solving import solvers


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.mark.parametrize("method", ["benders", "ef"])
@pytest.mark.parametrize(
    "solver",
    [
        "appsi_highs",
        pytest.param("cbc", marks=needs("cbc")),
        pytest.param("glpk", marks=needs("glpsol")),
    ],
)
def test_another_pyomo_solver_proves_the_same_optimum(tmp_path, monkeypatch, solver, method):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(solvers, "solve_milp")
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={60: 0.99, 600: 0.01}
    )
    result = sdmgbs.solve(case, "run", method=method, solver=solver, gap=1e-3)
    assert result.status == "gap_reached"
    assert result.bound - 1e-6 <= -35.85 <= result.objective + 1e-6
    assert {path.name for path in tmp_path.iterdir()} == {"case", "run"}
