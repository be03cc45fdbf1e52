"""The text of one OpenDSS statement: its comment, its values, and what the engine must not get."""

import re
from pathlib import Path

VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,]+)"""
_FILE = r"""\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)"""
DATA_FILE = re.compile(r"\b(file|(?:pq)?csv\w*|sng\w*|dbl\w*)" + _FILE, re.IGNORECASE)
LIBRARY = re.compile(r"\b(user[md]\w*|dyna\w*|shaft\w*)\s*=\s*" + VALUE, re.IGNORECASE)
OBJECT = re.compile(r"""\s*(?:\w+\s*=\s*)?["'(\[]?(\w+)\.([^\s,."')\]]*)""")
UNITS = re.compile(r"""(?<![\w%])un(?:its?|i)?\s*=\s*["'(\[]?(\w+)""", re.IGNORECASE)

_FILE_WITH_OPTIONS = re.compile(
    DATA_FILE.pattern + r"((?:[\s,]+(?:col\w*|head\w*)\s*=\s*\w+)*)", re.IGNORECASE
)
# A trace is written to a file, and the engine returns no values of a memory-mapped shape.
_UNWANTED = re.compile(r"\b(debugtrace|memorym\w*)\s*=\s*\w+", re.IGNORECASE)
_FUSE_ACTION = re.compile(r"""\baction\s*=\s*["']?([oc])\w*["']?""", re.IGNORECASE)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^!/]+?|/(?!/))*+""")
_REFUSED = re.compile(r'Unknown parameter "([^"]+)"|"([^"]+)" (?:was|is|has been) deprecated')


def resolved(word: str, names: list[str]) -> str | None:
    """OpenDSS takes an abbreviation for the first name that starts with it."""
    word = word.lower()
    return word if word in names else next((x for x in names if word and x.startswith(word)), None)


def without_comment(line: str) -> str:
    if "!" not in line and "//" not in line:
        return line
    kept = _BEFORE_COMMENT.match(line)
    return kept[0].strip() if kept else line


def unquoted(text: str) -> str:
    return text[1:-1] if text[:1] + text[-1:] in ('""', "''", "()", "[]", "{}") else text


def harmless(kind: str, text: str) -> str:
    """The same definition, but it loads no library and writes nothing."""
    text = _UNWANTED.sub(r"\1=no", LIBRARY.sub(r"\1=none", text))
    if kind == "fuse":
        # The engine overruns its memory on a fuse's Action, but not on the State that it sets.
        return _FUSE_ACTION.sub(lambda m: f"state=[{m[1]} {m[1]} {m[1]}]", text)
    return re.sub(r"(?i)\bpctpmpp\b", "%pmpp", text) if kind == "pvsystem" else text


def refused_property(message: str) -> str | None:
    """The name in the engine's complaint about a deprecated or unknown property."""
    named = _REFUSED.search(message)
    return (named[1] or named[2]) if named else None


def without_property(text: str, name: str) -> str:
    """Also if it is abbreviated."""

    def kept(match: re.Match[str]) -> str:
        return "" if name.lower().startswith(match[1].lower()) else match[0]

    return re.sub(r"(?<![^\s,~])([\w%]+)\s*=\s*" + VALUE, kept, text)


def self_contained(text: str, folder: Path) -> str:
    """An array from a file is written out. Other files hold curves, which a snapshot ignores."""

    def content(match: re.Match[str]) -> str:
        if match[1].lower() != "file":
            return ""
        column = re.search(r"(?i)col\w*\s*=\s*(\d+)", match[3])
        header = re.search(r"(?i)head\w*\s*=\s*[yt]", match[3])
        lines = (folder / match[2]).read_text(encoding="utf-8").replace(",", " ").split("\n")
        at = max(int(column[1]) - 1, 0) if column else 0
        return " ".join(cell for row in lines[bool(header) :] for cell in row.split()[at : at + 1])

    return _FILE_WITH_OPTIONS.sub(content, text)
