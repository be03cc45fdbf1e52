"""The tables of a run, a study or a sweep as DataFrames."""

from pathlib import Path

import pandas as pd

from sdmgbs_decomp.case.io.names import from_cell
from sdmgbs_decomp.errors import bad_input

# These hold names, which may look like numbers: bus 007 is not bus 7.
_NAMES = (
    *("scenario", "season", "damage", "bus", "buses", "switch"),
    *("generator", "regulator", "capacitor", "element", "product", "order", "name"),
    *("run", "plan", "from_plan", "case", "module", "variable", "index", "message"),
)


def read_frame(path: Path) -> pd.DataFrame:
    """Only an empty cell is missing, as NA and None can be names too."""
    try:
        return pd.read_csv(
            path,
            converters=dict.fromkeys(_NAMES, from_cell),
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except (OSError, ValueError) as error:
        raise bad_input(path, "", f"cannot be read as a table ({str(error).strip()})") from None
