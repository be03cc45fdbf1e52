"""What people write in a table that is not its data: notes, totals and dashes."""

import re
from pathlib import Path

from sdmgbs_decomp.errors import listed, warn

NOTHING = ("-", "--", "'-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "n.a.", "na", "none")
TOTAL = re.compile(
    r"(\w+ )?(sub-?)?totals?( (20\d\d|hours|minutes|usage))?:?|(sum|average|mean|max|min)(imum)?:?",
    re.I,
)

_LABEL = re.compile(r"\(?((data )?sources?|notes?|remarks?|comments?|n\.?b\.?) ?\d? ?:", re.I)
_NUMERIC = re.compile(r"[$€£]? ?[-+.]?\d|never|unlimited", re.I)


def is_labelled_note(record: list[str]) -> bool:
    """Such as `Source: quotes`. A row with a number may be data that has such a name."""
    return bool(_LABEL.match(record[0])) and not any(map(_NUMERIC.match, record[2:]))


def is_remark(cell: str, *, apart: bool) -> bool:
    """Whether a row's only cell is words, and not the name in a row that was never finished.

    A row that stands `apart` is at the end of the table, under an empty one.
    """
    if len(re.findall(r"[,;\t|]", cell)) > cell.count(", ") + cell.count("; "):
        return False  # A row of data with another separator.
    return len(cell.split()) >= (2 if apart else 4) or cell[0] == "*" or ": " in f"{cell} "


def warn_of_marked_data(
    path: Path, marked: dict[int, list[str]], headings: list[str], sample: list[list[str]]
) -> None:
    """`marked` rows begin with `# `, as a name may. `sample` has some rows of data."""
    numeric = [i for i in range(1, len(headings)) if any(_NUMERIC.match(x[i]) for x in sample)]
    fewest = min((sum(map(bool, x)) for x in sample), default=len(headings))

    def like_data(record: list[str]) -> bool:
        numbers = [record[i] for i in numeric if i < len(record) and record[i]]
        if numbers:
            return any(map(_NUMERIC.match, numbers))
        return len(record) >= len(headings) or sum(map(bool, record)) >= min(fewest, 3)

    if rows := [f"row {n} ({x[0]})" for n, x in marked.items() if like_data(x)]:
        warn(
            f"{path.name}: skipped as a comment, though it looks like data: {listed(rows, 5)}. If "
            "the # is part of a name, leave out the space after it"
        )
