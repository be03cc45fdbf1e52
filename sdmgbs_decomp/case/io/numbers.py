"""Numbers with decimal points or commas, and with marks between their thousands."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sdmgbs_decomp.case.io.currencies import leading_currency

PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
# Both 1,200 and 1.200 are a thousand times as much in some countries as in others.
TWO_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Without quotes, it is two cells of a CSV file.
SPLIT_NUMBER = re.compile(r"(?<![^,])[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?(?![^,])")

_CELL = re.compile(
    r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d+)?\s*((?:[%/$€£¥₹₩]|[^\W\d_]).*)?", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans("\u2212\u2019\xa0\u202f\u2009\uff0e", "-'   .")
_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}
_WITH_DECIMAL = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*)([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


class Notation(NamedTuple):
    """`decimal` is empty if nothing shows it. If `grouped`, the other mark parts thousands."""

    decimal: str = "."
    grouped: bool = False

    def parse(self, text: str) -> tuple[float, str]:
        """The number, and the currency before it with the unit after it."""
        currency, cell = _split(text)
        if not cell or not (marks := _possible_marks(cell[2])):
            raise ValueError(f"'{text}' is not a number")
        sign, digits, exponent, unit = cell.groups("")
        if TWO_WAY.fullmatch(digits) and digits[-4] != self.decimal and not self.grouped:
            whole, part = digits[:-4], digits[-3:]
            # A fourth decimal, or fewer than three, cannot be taken for thousands.
            decimals = part + "0" if part[-1] != "0" else part.rstrip("0") or "0"
            raise ValueError(
                f"the {_NAME[digits[-4]]} in '{text}' could mark decimals or thousands; "
                f"write {whole}{part} or {whole}{self.decimal or digits[-4]}{decimals}"
            )
        if (mark := self.decimal or marks[0]) not in marks:
            found = _NAME[marks[0]]
            raise ValueError(f"'{text}' has a {found}, but this table has decimal {_NAME[mark]}s")
        value = float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        if not math.isfinite(value):
            raise ValueError(f"'{text}' is not a number")
        return value, currency + unit


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    currency, rest = leading_currency(text.translate(_TYPOGRAPHY))
    return currency, _CELL.fullmatch(rest)


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, form in _WITH_DECIMAL.items() if form.fullmatch(digits)]


def notation_of(columns: Iterable[tuple[Iterable[str], float]], otherwise: str) -> Notation:
    """What most cells prove. Each column comes with the most that a number in it can be."""
    proofs, grouped = Counter[str](), set()
    for cells, most in columns:
        found = (_split(cell)[1] for cell in dict.fromkeys(cells))
        numbers = [cell[2] for cell in found if cell and cell[2] != "0"]
        for digits in numbers:
            if len(marks := _possible_marks(digits)) == 1:
                proofs[marks[0]] += 1
                if _OTHER[marks[0]] in digits:
                    grouped.add(marks[0])
        two_way = list(filter(TWO_WAY.fullmatch, numbers))
        # Among whole numbers, a lone 25,000 is no proof, however unlikely its size.
        if most < 1000 or len(two_way) == len(numbers) > 1:
            proofs.update(x[-4] for x in two_way if int(x[:-4] + x[-3:]) > most)
    decimal = proofs.most_common(1)[0][0] if proofs else otherwise
    return Notation(decimal, decimal in grouped)
