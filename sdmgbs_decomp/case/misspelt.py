"""A stray mark in one row makes a new name, which takes that row out of its pattern or season."""

from collections.abc import Collection

from sdmgbs_decomp.case.io.names import folded, unpunctuated
from sdmgbs_decomp.case.io.tables import Row


def refuse_unused_twins(rows: list[Row], column: str, used: Collection[str]) -> None:
    """Refuse a name that no scenario has, if only punctuation parts it from one that is `used`."""
    first = {row.text(column): row for row in reversed(rows)}
    in_use = {folded(name) for name in used}
    twins = {unpunctuated(name): name for name in first if folded(name) in in_use}
    for name, row in first.items():
        if folded(name) not in in_use and (twin := twins.get(unpunctuated(name))):
            cause = (
                f"no scenario has '{name}', which differs only in punctuation from '{twin}' in "
                f"row {first[twin].number}; spell them alike, or name them further apart"
            )
            raise row.error(column, cause)
