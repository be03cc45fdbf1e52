import shutil

import pytest

import sdmgbs_decomp as sdmgbs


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
