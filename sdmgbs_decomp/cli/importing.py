"""The command that makes a case from an OpenDSS model."""

from pathlib import Path
from typing import Annotated

import typer

from sdmgbs_decomp.api import importing as api
from sdmgbs_decomp.cli.arguments import NewFolder
from sdmgbs_decomp.cli.import_display import print_import
from sdmgbs_decomp.errors import bad_input


def import_opendss(
    master: Annotated[Path, typer.Argument(metavar="FEEDER.dss", help="The master file.")],
    out: NewFolder,
    generator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=KIND",
            help="What a Generator is: diesel, grid-following, pv, wind or off. "
            "Repeat it; NAME may have * in it.",
        ),
    ] = None,
    switchable_loads: Annotated[
        bool,
        typer.Option(
            "--switchable-loads",
            help="Let every non-critical load be held back, even if it has no switch.",
        ),
    ] = False,
) -> None:
    """Make a case from an OpenDSS model."""
    kinds: dict[str, str] = {}
    for text in generator or ():
        name, _, kind = text.rpartition("=")
        if not name:
            raise bad_input("--generator", "", f"'{text}' is not NAME=KIND, such as roof=pv")
        if kinds.setdefault(name.lower(), kind) != kind:
            raise bad_input("--generator", name, "is given two kinds")
    print_import(
        api.import_opendss(master, out, generators=kinds, switchable_loads=switchable_loads)
    )
