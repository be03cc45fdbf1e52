"""TOML as people type it. What strict TOML accepts keeps its meaning."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.io.currencies import leading_currency
from sdmgbs_decomp.case.io.documents import MOST_DOCUMENT_MB, Written
from sdmgbs_decomp.case.io.text import parse_clock, read_text
from sdmgbs_decomp.errors import InputError, bad_input

_KEY = re.compile(r"[\w. -]+")
_COMMENT = re.compile(r"#[^\"']*$")
_TEXTS = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
# The parser's time and memory grow with the square of a dotted key's length.
_MOST_KEY_PARTS = 16
_LONGEST_TIDIED = 2000
_COMMA_NUMBER = r"[+-]?\d+,\d+"
# One comma or point could be decimal. Two cannot, nor can a space or an apostrophe.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.])\d{3}(?:\1\d{3})+|(?:[ ']\d{3})+)")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\xa0\u202f", " ")
    | {"\u2212": "-"}
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_DOCUMENT_MB).content
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if re.match(rf"[^#]*=\s*+\[\s*{_COMMA_NUMBER}(, +{_COMMA_NUMBER})+\s*\]", line):
            cause = "commas both separate the numbers and stand inside them; use decimal points"
            raise bad_input(path, f"line {number}", cause)
    try:
        return _parse(path, text)
    except tomllib.TOMLDecodeError:
        pass
    first = next((i for i, line in enumerate(lines) if re.match(r"\s*\[|[^#]*=", line)), 0)
    # What stands above the first key is a title.
    tidy = [_tidied(path, i + 1, line) if i >= first else "" for i, line in enumerate(lines)]
    try:
        return _parse(path, "\n".join(tidy))
    except tomllib.TOMLDecodeError as error:
        raise bad_input(path, "", f"not valid TOML: {error}") from None


def toml_value(text: str, source: str) -> Any:
    """One value, typed as after the equals sign in a file. What is no such value is text."""
    line = f"value = {text}"
    try:
        with suppress(tomllib.TOMLDecodeError):
            return _parse(source, line)["value"]
        return _parse(source, _tidied(source, 1, line))["value"]
    except tomllib.TOMLDecodeError:
        return text
    except InputError as error:
        raise InputError(str(error).replace(", line 1:", ":", 1)) from None


def _parse(path: Path | str, text: str) -> dict[str, Any]:
    bare = _TEXTS.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), start=1):
        if any(
            len(re.findall(r"\.[ \t]*+[\w-]", x)) >= _MOST_KEY_PARTS for x in re.split("[,=]", line)
        ):
            raise bad_input(path, f"line {number}", "has a key that is nested too deeply")
    try:
        return tomllib.loads(text, parse_float=Written)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):
        raise bad_input(path, "", "has a value that is too long or nested too deeply") from None


def _tidied(path: Path | str, number: int, line: str) -> str:
    line = line.translate(_TYPOGRAPHY).strip()
    key, equals, value = (part.strip() for part in line.partition("="))
    if len(line) > _LONGEST_TIDIED or not (equals and _KEY.fullmatch(key)):
        return line
    key, value = re.sub(r"(?<=\w) +(?=\w)", "_", key), _COMMENT.sub("", value).rstrip()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
        forms = " or ".join(value.replace(",", mark) for mark in ("", "."))
        cause = f"the comma in '{value}' could mark decimals or thousands; write {forms}"
        raise bad_input(path, f"line {number}", cause)
    if leading_currency(value)[0]:
        cause = f"write '{value}' as a plain number; money.currency names the currency"
        raise bad_input(path, f"line {number}", cause)
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif _GROUPED.fullmatch(value):
        value = re.sub(r"\D", "", value)
    elif re.fullmatch(rf"{_COMMA_NUMBER}|\[[-+\d,\s]*;[-+\d,;\s]*\]", value):
        value = value.replace(",", ".").replace(";", ",")
    elif re.fullmatch(r"0\d+|[\d.,]+ ?%", value) or (
        re.search("[^0-9.]", value) and _is_clock(value)
    ):
        value = f'"{value}"'
    return f"{key} = {value}"


def _is_clock(text: str) -> bool:
    try:
        parse_clock(text)
    except ValueError:
        return False
    return True
