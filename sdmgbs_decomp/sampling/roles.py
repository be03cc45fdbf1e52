"""What `--column ROLE=HEADING` says that the columns of a user's files hold."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import UNITS, squashed
from sdmgbs_decomp.errors import InputError, bad_input, listed, suggestion

METER_ROLES = ("load", "pv", "time", "start", "end")
OUTAGE_ROLES = ("start", "end", "length", "weight")
_ROLES = (*METER_ROLES, "length", "weight")
_REMARK = re.compile(r"(.+?)\s*\(([^()]*)\)")
_MOST_LISTED = 40


class Column(NamedTuple):
    """`remark` is a unit or a time zone that the option adds to the heading."""

    position: int
    remark: str = ""


class _Naming(NamedTuple):
    role: str
    text: str

    def in_header(self, path: Path, headings: list[str]) -> list[Column]:
        """The heading as it is goes before one without its unit, and that before a number."""
        file, _, rest = self.text.partition(":")
        text = rest.strip() if rest and Path(file).name == path.name else self.text
        readings = [(text, "")]
        if parts := _REMARK.fullmatch(text):
            readings.append((parts[1], parts[2].strip()))
        for name, remark in readings:
            for have in (headings, map(squashed, headings), map(_without_unit, headings)):
                wanted = name if have is headings else squashed(name)
                if found := [Column(n, remark) for n, x in enumerate(have) if x and x == wanted]:
                    return found
        return []


def _without_unit(heading: str) -> str:
    *words, last = re.findall(r"[^\W_]+", heading.lower()) or [""]
    return "".join(words) if last in UNITS else squashed(re.sub(r"[(\[].*", "", heading))


@dataclass(frozen=True)
class Roles:
    namings: tuple[_Naming, ...] = ()

    @classmethod
    def parse(cls, given: Mapping[str, str | Sequence[str]] | Sequence[str]) -> "Roles":
        if isinstance(given, Mapping):
            given = [
                f"{role}={text}"
                for role, texts in given.items()
                for text in ([texts] if isinstance(texts, str | int) else texts)
            ]
        namings = []
        for text in [given] if isinstance(given, str) else given:
            role, _, heading = (x.strip() for x in text.partition("="))
            if role.lower() not in _ROLES or not heading:
                cause = f"'{text}' is not ROLE=HEADING with one of the roles {', '.join(_ROLES)}"
                raise bad_input("--column", "", cause + suggestion(role, set(_ROLES) - {role}))
            namings.append(_Naming(role.lower(), heading))
        return cls(tuple(dict.fromkeys(namings)))

    def __contains__(self, role: str) -> bool:
        return any(x.role == role for x in self.namings)

    def score(self, path: Path, record: list[str]) -> int:
        return sum(bool(x.in_header(path, record)) for x in self.namings if not _numbered(x, path))

    def columns(self, sheet: Sheet, role: str) -> list[Column]:
        found = (_column(x, sheet) for x in self.namings if x.role == role)
        return list({x.position: x for x in found if x}.values())

    def check(self, meters: list[Sheet], log: Sheet | None) -> None:
        """Each heading must be in a file that can have its role, and has one role there."""
        taken: dict[tuple[Path, int], str] = {}
        for naming in self.namings:
            role, flag = naming.role, f"--column {naming.role}={naming.text}"
            sheets = [*meters] if role in METER_ROLES else []
            sheets += [log] if log and role in OUTAGE_ROLES else []
            if not sheets:
                flags = {"--data": METER_ROLES, "--outages": OUTAGE_ROLES}
                needed = " or ".join(x for x, roles in flags.items() if role in roles)
                raise bad_input(flag, "", f"does nothing without {needed}")
            if not (found := [(x.path, c.position) for x in sheets if (c := _column(naming, x))]):
                have = "; ".join(f"{x.path.name} has {_headings(x)}" for x in sheets)
                raise bad_input(flag, "", f"no column has this heading; {have}")
            for path, position in found:
                # One column may hold the date of both the start and the end.
                other = taken.setdefault((path, position), role)
                if other != role and {other, role} != {"start", "end"}:
                    cause = f"this column of {path.name} is already the {other}"
                    raise bad_input(flag, "", f"{cause}; write FILE:HEADING for one file's")


def _numbered(naming: _Naming, path: Path) -> re.Match[str] | None:
    file = rf"(?:(?:.*/)?{re.escape(path.name)}:)?"
    return re.fullmatch(rf"{file}\s*([1-9]\d{{0,4}})\s*(?:\((.*)\))?", naming.text)


def _column(naming: _Naming, sheet: Sheet) -> Column | None:
    found = naming.in_header(sheet.path, sheet.headings)
    if len(found) > 1:
        numbers = " and ".join(str(x.position + 1) for x in found)
        cause = f"'{naming.text}' could be each of the columns {numbers}"
        raise refusal(sheet, cause, f"{naming.role}={found[0].position + 1}")
    if not found and (x := _numbered(naming, sheet.path)) and int(x[1]) <= len(sheet.headings):
        return Column(int(x[1]) - 1, x[2] or "")
    return found[0] if found else None


def heading_of(sheet: Sheet, position: int) -> str:
    """A column without a heading goes by its number."""
    return sheet.headings[position] or str(position + 1)


def option(*namings: str) -> str:
    """As it is typed in a shell."""
    return " ".join(
        f"--column {x}" if re.fullmatch(r"[\w=.:/-]+", x) else f'--column "{x}"' for x in namings
    )


def advice(sheet: Sheet, *namings: str) -> str:
    return f"The file has {_headings(sheet)}. Say what it holds with {option(*namings)}"


def refusal(sheet: Sheet, cause: str, *namings: str) -> InputError:
    """For a layout that the headings do not settle. `namings` are examples of the option."""
    place = sheet.header_place if any(sheet.headings) else ""
    return bad_input(sheet.path, place, f"{cause}. {advice(sheet, *namings)}")


def _headings(sheet: Sheet) -> str:
    if not any(sheet.headings):
        return f"no header, so its columns go by the numbers 1 to {len(sheet.headings)}"
    names = [f"'{heading_of(sheet, n)}'" for n in range(len(sheet.headings))]
    return f"the headings {listed(names, _MOST_LISTED)}"
