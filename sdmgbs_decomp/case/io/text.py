"""Decoding of the text files that people edit, and of the clock times in them."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.errors import bad_input

MINUTES_PER_DAY = 24 * 60

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 as Windows reads it, with no undefined byte, so any code page passes through whole.
_WINDOWS_1252 = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp437", "cp852", "cp866", "mac_roman"),
)
# A spreadsheet may put a date before a time, and seconds after it.
_CLOCK = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-0[01]|1970-01-01)[ t])?"
    r"(?:(\d{1,2}) ?[:.h] ?(\d\d)(?:[:.]00(?:[.,]0+)?)?|(\d\d)(\d\d)|(\d{1,2})(?=\s*[aphu]))"
    r"\s*(?:([ap])\.? ?m\.?|h|hrs|uhr)?",
    re.IGNORECASE,
)


class Text(NamedTuple):
    content: str
    guessed: bool  # The file is not Unicode, so letters beyond ASCII may be wrong.


def read_bytes(path: Path, most_mb: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise bad_input(path, "", "is not a file")
        if status.st_size > most_mb * 10**6:
            cause = f"has {status.st_size / 1e6:,.1f} MB, above the limit of {most_mb:,} MB"
            raise bad_input(path, "", cause)
        return path.read_bytes()
    except FileNotFoundError:
        raise bad_input(path, "", "no such file") from None
    except OSError as error:
        raise bad_input(path, "", f"cannot be read ({error.strerror})") from None


def read_text(path: Path, most_mb: int) -> Text:
    return decode(path, read_bytes(path, most_mb))


def decode(path: Path, data: bytes) -> Text:
    """The file's text: UTF-16 or UTF-32 where its bytes show that, else UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    for encoding, zeros in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
        if not marked and zeros.count(0) > 0.7 * len(zeros) > 2:
            marked = encoding
    try:
        text, guessed = data.decode(marked or "utf-8-sig"), False
    except UnicodeDecodeError:
        text, guessed = _as_windows_1252(data.removeprefix(codecs.BOM_UTF8)), True
    text = text.rstrip("\x1a")  # Old editors end a file with it.
    if 200 * text.count("\0") < len(text):
        text = text.replace("\0", "")  # Some exporters leave a few.
    if "\0" in text or (marked and guessed):
        raise bad_input(path, "", "is not text in a known encoding; save it as UTF-8")
    # An accented letter has two spellings in Unicode, and names must match across files.
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    return Text(text, guessed)


def _as_windows_1252(data: bytes) -> str:
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]


def other_readings(name: str) -> list[str]:
    """What a name becomes if it, or the one it should match, was saved in another code page."""
    if name.isascii():
        return []
    readings = []
    for page in _CODE_PAGES:
        if set(name) <= set(_WINDOWS_1252):
            readings.append(bytes(map(_WINDOWS_1252.index, name)).decode(page, "replace"))
        readings.append(_as_windows_1252(name.encode(page, "replace")))
    return readings


def parse_clock(text: str) -> int:
    """Minutes after midnight of a time such as 08:45, 8:45:00, 0845, 8h45 or 1:15 PM."""
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute = int(match[1] or match[3] or match[5]), int(match[2] or match[4] or 0)
        half = match[6]
        if half and 1 <= hour <= 12 and minute < 60:
            return (hour % 12 + 12 * (half.lower() == "p")) * 60 + minute
        if not half and minute < 60 and hour * 60 + minute <= MINUTES_PER_DAY:
            return hour * 60 + minute
    cause = f"'{text}' is not a time of day such as 08:45"
    if re.fullmatch(r"\d+([.,]\d+)?", text.strip()):
        cause += "; a plain number could be hours, minutes or part of a day"
    raise ValueError(cause)


def format_clock(minutes: int) -> str:
    hour, minute = divmod(minutes % MINUTES_PER_DAY, 60)
    return f"{hour:02d}:{minute:02d}"
