import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import bundled_folder


def test_the_papers_plan_has_the_value_of_an_independent_prototype(tmp_path):
    result = sdmgbs.evaluate(
        "ieee123", bundled_folder("ieee123") / "paper-plan.json", tmp_path / "run"
    )
    assert -181.0 <= result.bound <= result.objective <= -179.8
    assert sdmgbs.verify(result.folder).scenarios == 16
