"""A real SLURM with two nodes on loopback, and Debian's Open MPI."""

import shutil
import sysconfig
from pathlib import Path

import pytest
from cluster.scheduler import site, tiny_case, using


@pytest.fixture(scope="session")
def slurm_site():
    with site() as running:
        yield running


@pytest.fixture(scope="session")
def _two_nodes(slurm_site):
    return slurm_site.cluster("tests", ["one", "two"])


@pytest.fixture
def slurm(_two_nodes):
    with using(_two_nodes):
        yield


@pytest.fixture
def tiny(tmp_path_factory):
    return tiny_case(tmp_path_factory.mktemp("case"))


@pytest.fixture
def open_mpi(monkeypatch):
    """The setting that selects its library."""
    library = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "", "libmpi.so.40")
    if not (library.exists() and shutil.which("mpiexec.openmpi")):
        pytest.skip("needs Debian's openmpi-bin")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    # Both of the test's nodes are one machine, where shared-memory files would collide.
    monkeypatch.setenv("OMPI_MCA_btl", "self,tcp")
    monkeypatch.setenv("OMPI_MCA_btl_tcp_if_include", "lo")
    return f"MPI4PY_LIBMPI={library}"
