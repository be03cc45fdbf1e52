"""The rows of a table in text, read in little memory, and the limits on their number."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sdmgbs_decomp.errors import InputError, bad_input

HEADER_WITHIN_ROWS = 100

_CHUNK = 2**16  # Characters.
_LONGEST_LINE = 500_000
# A table of so many rows is soon read, and then its rows of data are counted exactly.
_SOON_READ = 20_000
_FILLED_LINE = re.compile(rb"\w[^\r\n]*")
_TOP = re.compile(rf"(?:[^\n]*+\n?){{{HEADER_WITHIN_ROWS}}}")


def counted_past(most_rows: float) -> float:
    """With more lines than this that hold anything, a table is refused before it is read."""
    return max(most_rows + 1, _SOON_READ)


def too_many_rows(path: Path, most_rows: float) -> InputError:
    return bad_input(path, "", f"has more than the limit of {most_rows:,} rows")


def too_many_cells(path: Path, row: int, most: int) -> InputError:
    cause = f"the table passes the limit of {most:,} cells here; delete unused columns"
    return bad_input(path, f"row {row}", cause)


def check_rows(path: Path, data: bytes, most_rows: float) -> None:
    most = counted_past(most_rows)
    if most < math.inf and next(islice(_FILLED_LINE.finditer(data), int(most), None), None):
        raise too_many_rows(path, most_rows)


def top_of(text: str) -> str:
    """The lines among which the header is."""
    return found[0] if (found := _TOP.match(text)) else ""


def records_of(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the number that a spreadsheet shows. Long runs of empty rows are left out."""
    passed, blanks = 0, f"{delimiter} \t\n"

    def lines() -> Iterator[str]:
        nonlocal passed
        start = 0
        while start < len(text):
            end = text.find("\n", start + _CHUNK) + 1 or len(text)
            if end - start > _CHUNK + _LONGEST_LINE:
                line = text.count("\n", 0, end - 1) + 1
                cause = f"is longer than the limit of {_LONGEST_LINE:,} characters"
                raise bad_input(path, f"row {line}", cause)
            chunk, start = text[start:end], end
            if end > len(chunk) >= _CHUNK and not chunk.replace('""', "").strip(blanks):
                passed += chunk.count("\n")
            else:
                yield from io.StringIO(chunk)

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for count, record in enumerate(reader, start=1):
            yield count + passed, [cell.strip() for cell in record]
    except csv.Error as error:
        raise bad_input(path, f"row {reader.line_num + passed}", str(error)) from None
