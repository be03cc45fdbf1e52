"""The solution methods and plan evaluation; all use of MPI and mpi-sppy."""

import contextlib
import io

# mpi-sppy prints a banner when it is imported.
with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy  # noqa: F401
