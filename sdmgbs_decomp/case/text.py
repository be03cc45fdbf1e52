"""Decoding of the text files that people edit, and of the clock times in them."""

import codecs
import re
import unicodedata
from pathlib import Path

from sdmgbs_decomp.errors import bad_input

MINUTES_PER_DAY = 24 * 60

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CLOCK = re.compile(r"(\d{1,2})[:.h](\d\d)(?::00(?:\.0+)?)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)


def read_text(path: Path) -> str:
    """The file's text: Unicode as its byte-order mark says, else UTF-8, else Windows-1252."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise bad_input(path, "", "no such file") from None
    except OSError as error:
        raise bad_input(path, "", f"cannot be read ({error.strerror})") from None
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # An accented letter has two spellings in Unicode, and names must match across files.
            return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    raise bad_input(path, "", "is not text in a known encoding; save it as UTF-8")


def parse_clock(text: str) -> int:
    """Minutes after midnight of a time such as 08:45, 8:45:00 or 1:15 PM."""
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute, half = int(match[1]), int(match[2]), match[3]
        if half and 1 <= hour <= 12 and minute < 60:
            return (hour % 12 + 12 * (half.lower() == "p")) * 60 + minute
        if not half and minute < 60 and hour * 60 + minute <= MINUTES_PER_DAY:
            return hour * 60 + minute
    raise ValueError(f"'{text}' is not a time of day such as 08:45")


def format_clock(minutes: int) -> str:
    hour, minute = divmod(minutes % MINUTES_PER_DAY, 60)
    return f"{hour:02d}:{minute:02d}"
