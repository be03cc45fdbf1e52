"""What may stand beside an amount of money: a currency, a multiple, and `per kWh`."""

import re
from typing import NamedTuple

# Each sign with the currencies that use it.
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN CLP COP ARS",
    "US$": "USD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "KR": "SEK NOK DKK ISK",
}
_CODES = [*" ".join(_SIGNS.values()).split(), "CHF", "PLN", "CZK", "HUF", "TRY", "ZAR", "PHP"]
_MULTIPLES = {
    **dict.fromkeys(("K", "000", "000S", "THOUSAND", "THOUSANDS"), 1e3),
    **dict.fromkeys(("M", "MILLION", "MILLIONS"), 1e6),
}
_CURRENCY = "|".join(map(re.escape, (*_CODES, *_SIGNS)))
_MULTIPLE = "|".join(_MULTIPLES)
_LABEL = re.compile(rf"(?:IN)?({_MULTIPLE})?({_CURRENCY})?({_MULTIPLE})?(?:(?:/|PER)([KM])WH)?")
_BEFORE_NUMBER = re.compile(rf"({_CURRENCY})\s*(?=[\d.,+-])", re.IGNORECASE)


class Label(NamedTuple):
    """`size` is in whole units of the currency, or in those for a kWh."""

    currency: str
    size: float
    per_energy: bool


def label_of(text: str) -> Label | None:
    """Of a text such as `$`, `(k EUR)` or `usd_per_mwh`."""
    bare = re.sub(r"[\s_()\[\],'-]+", "", text.upper())
    if not bare or not (found := _LABEL.fullmatch(bare)) or (found[1] and found[3]):
        return None
    size = _MULTIPLES.get(found[1] or found[3], 1) / (1000 if found[4] == "M" else 1)
    return Label(found[2] or "", size, bool(found[4]))


def leading_currency(cell: str) -> tuple[str, str]:
    """The sign or code before a number, if any, and the rest."""
    found = _BEFORE_NUMBER.match(cell)
    return (found[1], cell[found.end() :]) if found else ("", cell)


def may_be_same(one: str, other: str) -> bool:
    """A name that is not known here, such as `dollars`, could be any currency."""
    codes = [set(_SIGNS.get(x.upper(), x.upper()).split()) for x in (one, other)]
    return bool(codes[0] & codes[1]) or not all(x and x <= set(_CODES) for x in codes)
