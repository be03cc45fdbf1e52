"""Names of buses, lines and switches: matched across files, and kept from becoming formulas."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from sdmgbs_decomp.case.io.text import other_readings
from sdmgbs_decomp.errors import suggestion

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_MOST_FOR_SUGGESTIONS = 20_000


def as_cell(name: str) -> str:
    """The name with the apostrophe that makes a spreadsheet show it as text, if it needs one."""
    return "'" + name if _FORMULA.match(name) else name


def from_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def folded(name: str) -> str:
    """The same for names that differ only in letter case, in spaces, or in the width of letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unpunctuated(name: str) -> str:
    """`folded`, and without punctuation. Numbers stay apart, so that 1.5 is not 15."""
    spaced = "".join(" " if unicodedata.category(x)[0] == "P" else x for x in folded(name))
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(spaced.split()))


class Names:
    """Finds a name as it is spelt, or else as it is `folded` or in another code page."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = dict.fromkeys(known)

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self._known:
            spellings.setdefault(folded(name), []).append(name)
        return spellings

    def find(self, name: str) -> str | None:
        if name in self._known:
            return name
        for reading in (name, from_cell(name), *other_readings(name)):
            if matches := self._folded.get(folded(reading)):
                return matches[0] if len(matches) == 1 else None
        return None

    def hint(self, name: str) -> str:
        """An ending for the message that a name was not found."""
        if rivals := self._folded.get(folded(name)):
            options = " or ".join(map(repr, rivals))
            return f"; it could be {options}, which differ only in case or spacing"
        if (value := _number(name)) is not None:
            for other in self._known:
                if _number(other) == value:
                    return f"; a spreadsheet may have taken '{other}' for a number"
        if len(self._known) > _MOST_FOR_SUGGESTIONS:
            return ""
        return suggestion(name, self._known, 0.8)


def _number(name: str) -> float | None:
    try:
        return float(name.replace(",", "."))
    except ValueError:
        return None
