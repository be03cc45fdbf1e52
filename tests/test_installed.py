"""The package as users get it: built, and run away from the checkout."""

import json
import shutil
import sys

import pytest
from support.commands import ROOT, run


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_bundled_cases(tmp_path, monkeypatch, source):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        assert run([*pip, "wheel", *alone, ROOT], tmp_path).returncode == 0
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    installed = run([*pip, "install", *alone, "--target", "site", package], tmp_path)
    assert installed.returncode == 0, installed.stderr

    # From its own folder, the installed copy comes before the checkout on the path.
    site, command = tmp_path / "site", [sys.executable, "-m", "sdmgbs_decomp"]
    where = "from sdmgbs_decomp.case.folder import bundled_folder; print(bundled_folder('demo'))"
    assert run([sys.executable, "-c", where], site).stdout.startswith(str(site.resolve()))
    assert json.loads(run([*command, "inspect", "ieee123", "--json"], site).stdout)["buses"] == 124

    # Not even root can make a folder where there is a file, so Numba takes this one for read-only.
    cache = site / "sdmgbs_decomp/algorithms/schedules/simulation/__pycache__"
    shutil.rmtree(cache)
    cache.touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    solve = [*command, "solve", "demo", "--gap", "0.2", "--ranks", "2", "--time-limit", "20"]
    for compilations in (1, 0):
        done = run([*solve, "--out", tmp_path / str(compilations)], site)
        assert "4 of 4 schedules" in done.stdout
        assert (done.stdout + done.stderr).count("compiles the simulator") == compilations
