"""`sdmgbs import` as a function. The package exports it."""

from collections.abc import Mapping
from pathlib import Path

from sdmgbs_decomp.case.folder import StrPath
from sdmgbs_decomp.results.result import Imported


def import_opendss(
    master: StrPath,
    out: StrPath,
    *,
    generators: Mapping[str, str] | None = None,
    switchable_loads: bool = False,
) -> Imported:
    """Make a case from an OpenDSS model, in a new or empty folder.

    Args:
        generators: What some Generators are, such as {"roof*": "pv", "g1": "diesel"}. The other
            kinds are "grid-following", which burns fuel too, and "wind" and "off", which are left
            out.
        switchable_loads: Whether every non-critical load can be held back on its own. Otherwise
            only those can that have a switch of their own in the circuit.

    Raises:
        InputError: A script cannot be read or builds no feeder, or `out` is taken.
    """
    # Loading the engine takes a moment, which other commands need not wait for.
    from sdmgbs_decomp.importing.run import import_circuit

    return import_circuit(
        Path(master), Path(out), generators or {}, switchable_loads=switchable_loads
    )
