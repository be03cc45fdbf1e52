"""The value of a workbook's cell as text, with what its number format adds to its meaning."""

import datetime
import operator
import re
from functools import lru_cache
from typing import Any, NamedTuple

from sdmgbs_decomp.case.io.currencies import label_of
from sdmgbs_decomp.case.io.names import as_cell, from_cell
from sdmgbs_decomp.case.io.units import is_unit

# How a workbook stores a control character, such as the carriage return of a line break.
_ESCAPE = re.compile(r"_x00([01][0-9A-F]|20|5F)_", re.IGNORECASE)
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]|general|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[([<>=]{1,2})(-?\d+\.?\d*)\]")
_COMPARE = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "<>": operator.ne},
}


class Shown(NamedTuple):
    """`with_unit` is the cell as it is shown, if that is with a unit such as `h` or `MW`.

    `label` is the format's own text: that unit, a currency, or words that are not known here.
    """

    text: str
    with_unit: str = ""
    label: str = ""


class _Section(NamedTuple):
    condition: re.Match[str] | None
    code: str  # Without its own text.
    label: str


def shown(value: Any, number_format: str) -> Shown:
    if value is None or isinstance(value, bool):
        return Shown("" if value is None else str(value))
    if isinstance(value, str):
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
        # Text must not become a formula in the CSV copy that a run keeps.
        return Shown(text if re.fullmatch(r"[+-][\d.,]*", text) else as_cell(from_cell(text)))
    if isinstance(value, int | float):
        return _number(value, _section(value, number_format))
    return Shown(_time(value, _sections(number_format)[0].code))


def _number(value: float, section: _Section) -> Shown:
    code, label = section.code, section.label
    if "%" in code:
        return Shown(f"{100 * value:.15g}%")
    text = f"{value:.15g}".zfill(len(code) if set(code) == {"0"} else 0)
    if not label or not value:
        return Shown(text)
    # Each comma after the digits divides what is shown by 1,000.
    scale = 1000 ** len("".join(re.findall(r"(?<=[0#?]),+(?![,0#?])", code)))
    if (money := label_of(label)) and money.size == scale:
        return Shown(text, label=money.currency)
    return Shown(text, f"{value / scale:.15g} {label}" if money or is_unit(label) else "", label)


def _section(value: float, number_format: str) -> _Section:
    """A format has one for each condition, or else for positive and for negative numbers."""
    sections = _sections(number_format)
    if not sections[0].condition:
        return sections[value < 0 and len(sections) > 1]
    fitting = (
        x
        for x in sections
        if not x.condition
        or _COMPARE.get(x.condition[1], operator.eq)(value, float(x.condition[2]))
    )
    return next(fitting, _Section(None, "", ""))


@lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    sections, code, label, condition = [], "", "", None
    for token in (*_TOKEN.findall(number_format), ";"):
        if token == ";":
            sections.append(_Section(condition, code.lower(), label.strip(" \xa0()[]+-")))
            code, label, condition = "", "", None
        elif token[0] in '"\\':
            label += token[1:].removesuffix('"')
        elif token.startswith("[$"):
            label += token[2:-1].partition("-")[0]
        elif token in "$€£¥₹₩":
            label += token
        else:
            condition, code = condition or _CONDITION.fullmatch(token), code + token
    return sections


def _time(value: Any, code: str) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value.year == 1900:
        value -= datetime.datetime(1899, 12, 31)  # A time from 24:00 on.
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    if not isinstance(value, datetime.datetime):
        return str(value)
    stamp = f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    return stamp if "h" in code else stamp.removesuffix(" 00:00:00")
