"""Hands a script to the engine line by line, leaving out all that does not build the circuit.

The engine reads every element. This only follows the files and picks the commands, so that paths
work as on Windows, nothing is shown or saved, and an error has a file and a line.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sdmgbs_decomp.case.folder import MOST_CIRCUIT_MB
from sdmgbs_decomp.case.io.text import read_bytes, read_text
from sdmgbs_decomp.errors import InputError, bad_input, suggestion
from sdmgbs_decomp.opendss import controls, statements
from sdmgbs_decomp.opendss.engine import Engine, EngineError, message_of
from sdmgbs_decomp.opendss.observers import OBSERVERS, Observers
from sdmgbs_decomp.opendss.paths import find_path
from sdmgbs_decomp.opendss.shorts import mend_shorts
from sdmgbs_decomp.opendss.statements import DATA_FILE, VALUE, resolved, unquoted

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
    *("keeplist", "reduceoption", "keepload", "zmag", "year", "%growth", "loadmult", "genmult"),
}
# A snapshot needs only the names of these, and their data can be huge.
_SHAPES = {"loadshape", "tshape", "priceshape"}
# The import switches these off, so a property that the engine has dropped is of no consequence.
_SWITCHED_OFF = {
    *("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol"),
    *("generator", "storage", "isource", "indmach012", "vccs", "upfc", "upfccontrol"),
    *("vsconverter", "fault", "energymeter", "monitor", "sensor", "fuse", "relay", "recloser"),
}
# These build the network, which a refused meter or a line without impedance would stop.
_SOLVING = ("calcvoltagebases", "solve", "makebuslist", "reprocessbuses")
_ABOUT_AN_OBJECT = {
    *("", "new", "edit", "more", "m", "~", "select", "batchedit"),
    *("enable", "disable", "open", "close"),
}
_REDEFINED = 266
_DEEPEST = 50


@dataclass
class Script:
    """`commands` build the circuit for a snapshot, with no other file.

    `given` is all that the engine got, with the shapes and the scratch folder's data files.
    `units` has those of each line's length, which the engine forgets if an impedance follows.
    """

    commands: list[str] = field(default_factory=list)
    given: list[str] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)  # A topic, and where or what.
    units: dict[str, str] = field(default_factory=dict)

    def amend(self, dss: Engine, commands: list[str]) -> None:
        """Run further commands, and keep them as part of the script."""
        for command in commands:
            dss.Text.Command(command)
        self.commands += commands
        self.given += commands


def run_script(dss: Engine, scratch: Path, path: Path) -> Script:
    reader = _Reader(dss, scratch)
    reader.read(path)
    if not dss.Basic.NumCircuits():
        raise bad_input(path, "", "defines no circuit; give the master file, with New Circuit")
    reader.finish()
    return reader.script


def run_again(dss: Engine, script: Script) -> None:
    """Undo all that solutions and edits have done to the circuit."""
    for command in ("clear", *script.given):
        # What the engine complained of was mended by the command after it.
        with suppress(EngineError):
            dss.Text.Command(command)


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
        self._lacks_data = self._unsolved = False
        self._name, self._observers = "", Observers()
        # Whether the engine still holds a refused observer, and whether lines have changed.
        self._stale = self._unchecked = False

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
            elif line := statements.without_comment(line):
                self._places.append((path, number))
                self._statement(line)
                self._places.pop()

    def finish(self) -> None:
        """Coordinates come last, when the engine knows every bus."""
        self._make_solvable()
        # The import may yet disable what they meter.
        if self._dss.Meters.Count():
            self.script.amend(self._dss, ["disable energymeter.*"])
        for commands in (self.script.given, self.script.commands):
            commands[:] = filter(None, commands)
        for command in ("MakeBusList", *self._coordinates):
            self.script.given.append(command)
            try:
                self._dss.Text.Command(command)
            except EngineError as error:
                self.script.remarks.append(("coordinates", message_of(error)))

    def _statement(self, line: str) -> None:
        word, rest = re.findall(r"(~|[^\s=,]*)\s*(.*)", line)[0]
        if rest.startswith("="):
            self._define("", line)
            return
        command = resolved(word, self._commands)
        if command in ("redirect", "compile"):
            folder, path = self._folder, self._find(rest, ".dss")
            if path is None:
                raise self._error(f"cannot find the file {rest} from {folder}")
            self.read(path)
            self._folder = folder if command == "redirect" else path.parent
        elif command in ("set", "solve"):
            self._set(rest)
            self._unsolved |= command == "solve"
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
            self._observers.check_needed_by(command)
            self._run("solve")
            self._run(f"{command} {rest}")
        elif command in _BUILDING or command == "clearall":
            self._define(command.removesuffix("all"), rest)
        elif command == "doscmd":
            self._remark("shell")
        elif command is None:
            raise self._error(f"unknown command '{word}'{suggestion(word, self._commands)}")

    def _set(self, options: str) -> None:
        for key, value in re.findall(r"([\w%]+)\s*=\s*" + VALUE, options):
            if (option := resolved(key, self._options)) in _OPTIONS:
                self._run(f"set {option}={value}")
            elif option == "datapath":
                self._folder = self._find(value) or self._folder

    def _define(self, command: str, rest: str) -> None:
        if command == "var":
            pairs = re.findall(r"(@\w+)\s*=\s*" + VALUE, rest)
            self._variables |= {name.lower(): unquoted(value) for name, value in pairs}
        continues = command in ("more", "m", "~") or not (command or "." in rest.split("=")[0])
        if not continues:
            self._lacks_data = False
            if named := statements.OBJECT.match(rest):
                self._kind, self._name = named[1].lower(), f"{named[1]}.{named[2]}".lower()
        if command == "clear":
            self._observers, self.script.units = Observers(), {}
        if self._kind in OBSERVERS and command in _ABOUT_AN_OBJECT:
            self._observe(command, rest)
            return
        if self._kind == "line" and (units := statements.UNITS.findall(rest)):
            self.script.units[self._name] = units[-1].lower()
        self._unchecked |= self._kind in ("line", "reactor") and command in _ABOUT_AN_OBJECT
        self._build(command, rest)

    def _observe(self, command: str, rest: str) -> None:
        """A meter or monitor that the engine refuses is taken out, with all that defined it."""
        name, observers = self._name, self._observers
        if name in observers.refused and command != "new":
            return
        if command == "batchedit":
            self._make_solvable()
        starts = [(x, len(x)) for x in (self.script.given, self.script.commands)]
        observers.refused.pop(name, None)
        try:
            self._build(command, rest)
        except InputError as error:
            self._remark("meters", f"{name} in ")
            observers.refused[name], self._stale = error, True
        for commands, start in starts:
            observers.record(name, commands, start)
        if name in observers.refused:
            observers.erase(name)

    def _make_solvable(self) -> None:
        if self._stale:
            run_again(self._dss, self.script)
        if self._unchecked and self._dss.Basic.NumCircuits():
            mended = mend_shorts(self._dss)
            self.script.amend(self._dss, list(mended.values()))
            self.script.remarks += [("ideal", name) for name in mended]
        self._stale = self._unchecked = False
        if self._dss.Basic.NumCircuits():
            self.script.amend(self._dss, self._observers.idling(self._dss))

    def _build(self, command: str, rest: str) -> None:
        if statements.LIBRARY.search(rest):
            self._remark("library")
        rest = statements.harmless(self._kind, rest)
        shape = self._kind in _SHAPES and command not in ("clear", "var", "calcvoltagebases")
        bare = "new " + re.split(r"(?<![=\s])\s+(?![=\s])", rest)[0] if command == "new" else ""
        try:
            given = DATA_FILE.sub(self._local_file, rest)
        except FileNotFoundError as missing:
            if not shape:
                raise self._error(f"cannot find the file {missing} from {self._folder}") from None
            self._remark("missing")
            self._lacks_data = True
        if not shape:
            self._run(
                f"{command} {given}", f"{command} {statements.self_contained(given, self._scratch)}"
            )
        elif not self._lacks_data:
            self._run(f"{command} {given}", bare)
        elif bare:
            self._run(bare)

    def _local_file(self, match: re.Match[str]) -> str:
        if (path := self._find(match[2])) is None:
            raise FileNotFoundError(match[2])
        # A bare name, as after a quoted one the engine can lose options such as the column.
        return f"{match[1]}={self._copy(path, match[1].lower().startswith(('sng', 'dbl'))).name}"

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
        for written in (argument, *re.findall(VALUE, argument)[:1]):
            if path := find_path(self._folder, unquoted(written), extension):
                return path
        return None

    def _run(self, command: str, kept: str | None = None) -> None:
        command, kept = command.strip(), (command if kept is None else kept).strip()
        if self._unsolved and controls.freezes_controls(command):
            self._solve()
        if command.startswith(_SOLVING):
            self._make_solvable()
        self._unsolved &= command != "clear"
        self.script.given.append(command)
        try:
            self._dss.Text.Command(command)
        except EngineError as error:
            self._recover(error, command, kept)
        else:
            self.script.commands += [kept] * bool(kept)

    def _solve(self) -> None:
        """Run the Solve that was skipped, as the script keeps what its controls did."""
        self._unsolved = False
        self._make_solvable()
        positions = controls.settled_positions(self._dss)
        run_again(self._dss, self.script)
        self.script.amend(self._dss, positions)

    def _recover(self, error: Exception, command: str, kept: str) -> None:
        """The engine stops at a warning, where OpenDSS goes on to edit the element."""
        edit = re.sub("^new", "edit", command)
        if error.args[0] == _REDEFINED:
            self._remark("redefined")
            self._run(edit, re.sub("^new", "edit", kept))
            return
        name = statements.refused_property(message := message_of(error))
        if not name or not (self._kind in _SWITCHED_OFF or "deprecated" in message):
            raise self._error(f"OpenDSS says: {message}") from None
        self._remark("dropped", f"{name} in ")
        # A statement such as Class.name.property=value has nothing left.
        if (rest := statements.without_property(edit, name)) != edit:
            count = len(self.script.commands)
            self._run(rest, statements.without_property(re.sub("^new", "edit", kept), name))
            if kept.startswith("new"):
                self.script.commands[count] = "new" + self.script.commands[count][4:]

    def _remark(self, topic: str, what: str = "") -> None:
        path, number = self._places[-1]
        self.script.remarks.append((topic, f"{what}{path.name} line {number}"))

    def _error(self, cause: str) -> InputError:
        path, number = self._places[-1]
        return bad_input(path, f"line {number}", cause)
