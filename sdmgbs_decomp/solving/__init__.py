"""The solution methods and plan evaluation; all use of MPI and mpi-sppy."""

import contextlib
import io

# mpi-sppy prints a banner when it is imported, and then a line for every step it takes.
with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy

mpisppy.tt_timer.ostream = None
