import shutil
from pathlib import Path

import pytest

import sdmgbs_decomp as sdmgbs


def pytest_collection_modifyitems(items):
    repeats = Path(__file__).with_name("repeats.txt").read_text().splitlines()
    for item in items:
        if item.nodeid.removeprefix("tests/") in repeats:
            item.add_marker(pytest.mark.repeats)


@pytest.fixture
def demo(tmp_path):
    """A copy of the demo case to edit."""
    return sdmgbs.init("demo", tmp_path / "demo")


@pytest.fixture(scope="session")
def solved_demo(tmp_path_factory):
    return sdmgbs.solve("demo", tmp_path_factory.mktemp("solved") / "run")


@pytest.fixture
def demo_run(solved_demo, tmp_path):
    """A copy of a solved run to edit."""
    return shutil.copytree(solved_demo.folder, tmp_path / "run")
