import re

from support.commands import ROOT

import sdmgbs_decomp as sdmgbs


def test_the_example_of_the_storms_page_is_a_valid_case(tmp_path):
    town = sdmgbs.init("demo-money", tmp_path / "town")
    page = (ROOT / "docs/storms.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"^`(\w+\.csv)`: .*?```csv\n(.*?)```", page, re.DOTALL | re.M):
        (town / name).write_text(text)
    found = sdmgbs.inspect(town)
    assert [found[x] for x in ("damage_patterns", "generators", "products")] == [1, 1, 2]
