"""Hands a script to the engine line by line, leaving out all that does not build the circuit.

The engine reads every element. This only follows the files and picks the commands, so that paths
work as on Windows, nothing is shown or saved, and an error has a file and a line.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from sdmgbs_decomp.case.folder import MOST_CIRCUIT_MB
from sdmgbs_decomp.case.text import read_bytes, read_text
from sdmgbs_decomp.errors import InputError, bad_input, suggestion
from sdmgbs_decomp.opendss.engine import Engine, EngineError, message_of
from sdmgbs_decomp.opendss.paths import find_path

_BUILDING = {
    *("new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close"),
    *("clear", "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "var"),
    *("setloadandgenkv", "makeposseq"),
}
_NEEDING_A_SOLUTION = {"allocateloads", "reduce", "remove", "reconductor", "rephase"}
_OPTIONS = {
    *("voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "earthmodel"),
    *("allocationfactors", "cfactors", "numallociterations", "%normal", "longlinecorrection"),
    *("controlmode", "cktmodel", "type", "class", "element", "object", "terminal", "bus"),
    *("keeplist", "reduceoption", "keepload", "zmag"),
}
# A snapshot needs only the names of these, and their data can be huge.
_SHAPES = {"loadshape", "tshape", "priceshape"}
_REDEFINED = 266
_DEEPEST = 50

_VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,]+)"""
_FILE = r"""\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)"""
_DATA_FILE = re.compile(r"\b(file|(?:pq)?csv\w*|sng\w*|dbl\w*)" + _FILE, re.IGNORECASE)
_LIBRARY = re.compile(r"\b(user[md]\w*|dyna\w*|shaft\w*)\s*=\s*" + _VALUE, re.IGNORECASE)
_TRACE = re.compile(r"\bdebugtrace\s*=\s*\w+", re.IGNORECASE)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^!/]+?|/(?!/))*+""")
_OBJECT = re.compile(r"""\s*(?:\w+\s*=\s*)?["'(\[]?(\w+)\.""")


@dataclass
class Script:
    """`commands` build the same circuit again, with no other file."""

    commands: list[str] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)  # A topic, and where or what.


def run_script(dss: Engine, scratch: Path, path: Path) -> Script:
    reader = _Reader(dss, scratch)
    reader.read(path)
    if not dss.Basic.NumCircuits():
        raise bad_input(path, "", "defines no circuit; give the master file, with New Circuit")
    reader.place_buses()
    return reader.script


class _Reader:
    def __init__(self, dss: Engine, scratch: Path) -> None:
        self._dss, self._scratch, self.script = dss, scratch, Script()
        about = dss.Executive
        self._commands = [about.Command(i + 1).lower() for i in range(about.NumCommands())]
        self._options = [about.Option(i + 1).lower() for i in range(about.NumOptions())]
        self._places: list[tuple[Path, int]] = []
        self._folder, self._kind, self._copies, self._characters = Path(), "", 0, 0
        self._variables: dict[str, str] = {}
        self._coordinates: list[str] = []
        self._lacks_data = False

    def read(self, path: Path) -> None:
        if any(path.samefile(other) for other, _ in self._places) or len(self._places) > _DEEPEST:
            raise self._error(f"{path.name} is already being read, so this would never end")
        text, in_comment = read_text(path, MOST_CIRCUIT_MB).content, False
        # Each file counts for a little, which also stops files that name each other many times.
        self._characters += len(text) + 2000
        if self._places and self._characters > MOST_CIRCUIT_MB * 10**6:
            raise self._error(f"the scripts add up to more than the limit of {MOST_CIRCUIT_MB} MB")
        self._folder = path.parent
        for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
            elif line := _without_comment(line):
                self._places.append((path, number))
                self._statement(line)
                self._places.pop()

    def place_buses(self) -> None:
        """Coordinates come last, when the engine knows every bus."""
        for command in ("MakeBusList", *self._coordinates):
            try:
                self._dss.Text.Command(command)
            except EngineError as error:
                self.script.remarks.append(("coordinates", message_of(error)))

    def _statement(self, line: str) -> None:
        word, rest = re.findall(r"(~|[^\s=,]*)\s*(.*)", line)[0]
        if rest.startswith("="):
            self._define("", line)
            return
        command = _resolved(word, self._commands)
        if command in ("redirect", "compile"):
            folder, path = self._folder, self._find(rest, ".dss")
            if path is None:
                raise self._error(f"cannot find the file {rest} from {folder}")
            self.read(path)
            self._folder = folder if command == "redirect" else path.parent
        elif command in ("set", "solve"):
            self._set(rest)
        elif command == "cd":
            self._folder = self._find(rest) or self._folder
        elif command in ("buscoords", "latlongcoords"):
            if path := self._find(rest):
                self._coordinates.append(f'{command} "{self._copy(path)}"')
            else:
                self._remark("missing")
        elif command == "setbusxy":
            self._coordinates.append(f"{command} {rest}")
        elif command in _NEEDING_A_SOLUTION:
            self._run("solve")
            self._run(f"{command} {rest}")
        elif command in _BUILDING or command == "clearall":
            self._define(command.removesuffix("all"), rest)
        elif command == "doscmd":
            self._remark("shell")
        elif command is None:
            raise self._error(f"unknown command '{word}'{suggestion(word, self._commands)}")

    def _set(self, options: str) -> None:
        for key, value in re.findall(r"([\w%]+)\s*=\s*" + _VALUE, options):
            if (option := _resolved(key, self._options)) in _OPTIONS:
                self._run(f"set {option}={value}")
            elif option == "datapath":
                self._folder = self._find(value) or self._folder
            elif option == "loadmult" and not re.fullmatch(r"1(\.0*)?", value):
                self._remark("loadmult")

    def _define(self, command: str, rest: str) -> None:
        if command == "var":
            pairs = re.findall(r"(@\w+)\s*=\s*" + _VALUE, rest)
            self._variables |= {name.lower(): _unquoted(value) for name, value in pairs}
        continues = command in ("more", "m", "~") or not (command or "." in rest.split("=")[0])
        if not continues:
            self._lacks_data = False
            if named := _OBJECT.match(rest):
                self._kind = named[1].lower()
        if _LIBRARY.search(rest):
            self._remark("library")
        rest = _TRACE.sub("debugtrace=no", _LIBRARY.sub(r"\1=none", rest))
        shape = self._kind in _SHAPES and command not in ("clear", "var", "calcvoltagebases")
        bare = "new " + re.split(r"(?<![=\s])\s+(?![=\s])", rest)[0] if command == "new" else ""
        try:
            given = _DATA_FILE.sub(self._local_file, rest)
        except FileNotFoundError as missing:
            if not shape:
                raise self._error(f"cannot find the file {missing} from {self._folder}") from None
            self._remark("missing")
            self._lacks_data = True
        if not shape:
            self._run(f"{command} {given}", f"{command} {_self_contained(given)}")
        elif not self._lacks_data:
            self._run(f"{command} {given}", bare)
        elif bare:
            self._run(bare)

    def _local_file(self, match: re.Match[str]) -> str:
        if (path := self._find(match[2])) is None:
            raise FileNotFoundError(match[2])
        return f'{match[1]}="{self._copy(path, match[1].lower().startswith(("sng", "dbl")))}"'

    def _copy(self, path: Path, binary: bool = False) -> Path:
        self._copies += 1
        copy = self._scratch / f"data{self._copies}"
        if binary:
            copy.write_bytes(read_bytes(path, MOST_CIRCUIT_MB))
        else:
            copy.write_text(read_text(path, MOST_CIRCUIT_MB).content, encoding="utf-8")
        return copy

    def _find(self, argument: str, extension: str = "") -> Path | None:
        argument = re.sub(r"^file\s*=\s*", "", argument, flags=re.IGNORECASE)
        argument = re.sub(r"@\w+", lambda m: self._variables.get(m[0].lower(), m[0]), argument)
        # Without quotes, a space may belong to the name or end it.
        for written in (argument, *re.findall(_VALUE, argument)[:1]):
            if path := find_path(self._folder, _unquoted(written), extension):
                return path
        return None

    def _run(self, command: str, kept: str | None = None) -> None:
        try:
            self._dss.Text.Command(command.strip())
        except EngineError as error:
            if error.args[0] != _REDEFINED:
                raise self._error(f"OpenDSS says: {message_of(error)}") from None
            self._remark("redefined")
            # The engine stops at this warning; OpenDSS goes on to edit the element.
            self._run("edit" + command[3:], kept and "edit" + kept[3:])
            return
        if kept != "":
            self.script.commands.append((kept or command).strip())

    def _remark(self, topic: str) -> None:
        path, number = self._places[-1]
        self.script.remarks.append((topic, f"{path.name} line {number}"))

    def _error(self, cause: str) -> InputError:
        path, number = self._places[-1]
        return bad_input(path, f"line {number}", cause)


def _resolved(word: str, names: list[str]) -> str | None:
    """OpenDSS takes an abbreviation for the first name that starts with it."""
    word = word.lower()
    return word if word in names else next((x for x in names if word and x.startswith(word)), None)


def _without_comment(line: str) -> str:
    if "!" not in line and "//" not in line:
        return line
    kept = _BEFORE_COMMENT.match(line)
    return kept[0].strip() if kept else line


def _unquoted(text: str) -> str:
    return text[1:-1] if text[:1] + text[-1:] in ('""', "''", "()", "[]", "{}") else text


def _self_contained(text: str) -> str:
    """An array from a file is written out. Other files hold curves, which a snapshot ignores."""

    def content(match: re.Match[str]) -> str:
        if match[1].lower() != "file":
            return ""
        rows = Path(_unquoted(match[2])).read_text(encoding="utf-8").replace(",", " ").split("\n")
        return " ".join(row.split()[0] for row in rows if row.strip())

    return _DATA_FILE.sub(content, text)
