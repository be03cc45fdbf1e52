import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import bundled_folder


def test_the_papers_plan_has_the_value_of_an_independent_prototype(tmp_path):
    result = sdmgbs.evaluate(
        "ieee123", bundled_folder("ieee123") / "paper-plan.json", tmp_path / "run"
    )
    assert -181.0 <= result.bound <= result.objective <= -179.8
    assert sdmgbs.verify(result.folder).scenarios == 16


def test_the_search_beats_the_papers_plan_and_proves_its_gap(tmp_path):
    result = sdmgbs.solve("ieee123", tmp_path / "run", ranks=1, report=False)
    assert result.status == "gap_reached"
    assert -186.2 <= result.bound <= result.objective <= -184.0
    assert sdmgbs.verify(result.folder).scenarios == 16
