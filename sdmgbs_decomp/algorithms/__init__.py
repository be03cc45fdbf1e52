"""The solution methods and plan evaluation."""

import contextlib
import io

# mpi-sppy prints a banner when it is imported.
with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy  # noqa: F401
