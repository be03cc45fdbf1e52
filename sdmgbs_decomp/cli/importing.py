"""The command that makes a case from an OpenDSS model."""

from pathlib import Path
from typing import Annotated

import typer

from sdmgbs_decomp.api import importing as api
from sdmgbs_decomp.cli.arguments import NewFolder
from sdmgbs_decomp.cli.import_display import print_import


def import_opendss(
    master: Annotated[Path, typer.Argument(metavar="FEEDER.dss", help="The master file.")],
    out: NewFolder,
) -> None:
    """Make a case from an OpenDSS model."""
    print_import(api.import_opendss(master, out))
