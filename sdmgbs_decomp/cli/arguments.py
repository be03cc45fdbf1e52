"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

Case = Annotated[
    str, typer.Argument(metavar="CASE", help="A case folder, or a bundled case such as demo.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="RUN", help="The run folder. Default: a new one under runs/.")
]
_GAP = "Stop at this proven gap, as a share of the objective; 0.01 is 1 %."
Gap = Annotated[float, typer.Option(help=_GAP)]
BenefitGap = Annotated[
    float | None,
    typer.Option(help="Stop at this proven gap, as a share of the benefit over buying nothing."),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then return the best verified result.")
]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="The Pyomo solver for the mixed-integer programs.")
]
Ranks = Annotated[int | None, typer.Option(metavar="N", help="Start this many MPI ranks.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in RUN.")]
Method = Annotated[
    str,
    typer.Option(
        metavar="benders|ph|ef", help="Benders, progressive hedging or the extensive form."
    ),
]
PlanFile = Annotated[Path, typer.Option(metavar="FILE", help="A plan.json.")]
NewFolder = Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")]
Folder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the one in DIR.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue from the checkpoint in RUN, if there is one.")
]
InAc = Annotated[
    bool, typer.Option("--ac", help="Correct the schedules until they hold in OpenDSS.")
]
Module = Annotated[
    Path | None,
    typer.Option("--module", metavar="FILE.py", help="A file with a scenario_creator of your own."),
]
Plain = Annotated[
    bool, typer.Option("--plain", help="Run mpi-sppy's own method on the Pyomo models.")
]
Rho = Annotated[
    float | None, typer.Option(help="For ph: a factor on the default weights of the proximal term.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="SECTION.KEY=VALUE", help="Change a setting of case.toml; repeat it."
    ),
]
WithReport = Annotated[bool, typer.Option(help="Write RUN/report.html.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same samples.")]
Starts = Annotated[
    list[str] | None,
    typer.Option(
        "--start", metavar="TIME", help="When the blackout starts; repeat it, or say 'any'."
    ),
]
Damage = Annotated[
    str | None,
    typer.Option(metavar="SOURCE", help="listed (the patterns of damage.csv), sampled or none."),
]
FailureRate = Annotated[
    float | None,
    typer.Option(metavar="PER_KM", help="Sample damage: failures per km of line in one blackout."),
]
Repairs = Annotated[
    list[float] | None,
    typer.Option(metavar="MINUTES", help="A time to repair; repeat it for equally likely ones."),
]
LOAD_SPREAD_HELP = "The load's standard deviation over its mean."
PV_SPREAD_HELP = "The PV's standard deviation over the most that its mean allows."


def gap_option(default: float) -> Any:
    return typer.Option(help=f"{_GAP} Default: {default}, or none with --benefit-gap.")
