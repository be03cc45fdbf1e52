"""A script's meters, monitors and sensors. A case needs none, so none may stop an import."""

from collections import defaultdict

from sdmgbs_decomp.errors import InputError
from sdmgbs_decomp.opendss.engine import Engine

OBSERVERS = {"energymeter", "monitor", "sensor"}


class Observers:
    """`refused` has the engine's complaint about each one that is left out."""

    def __init__(self) -> None:
        self.refused: dict[str, InputError] = {}
        self._places = defaultdict[str, list[tuple[list[str], range]]](list)
        self._idle: set[str] = set()

    def record(self, name: str, commands: list[str], start: int) -> None:
        """The commands from `start` on are about this one."""
        self._places[name].append((commands, range(start, len(commands))))

    def erase(self, name: str) -> None:
        """Its commands become empty, so that the places of the others stay the same."""
        for commands, places in self._places.pop(name, []):
            for place in places:
                commands[place] = ""

    def check_needed_by(self, command: str) -> None:
        """Two commands size or merge loads by the meters and sensors."""
        for name, error in self.refused.items():
            if command in ("allocateloads", "reduce") and not name.startswith("monitor."):
                raise InputError(f"{error} The script's {command} needs {name}.")

    def idling(self, dss: Engine) -> list[str]:
        """Commands that keep a meter off while its element is disabled, or the engine crashes."""
        commands = []
        for label in dss.Meters.AllNames() if dss.Meters.Count() else ():
            dss.Circuit.SetActiveElement(name := f"energymeter.{label}")
            enabled = dss.CktElement.Enabled()
            dss.Circuit.SetActiveElement(dss.Properties.Value("element"))
            if enabled and not dss.CktElement.Enabled():
                self._idle.add(name)
                commands.append(f'disable "{name}"')
            elif name in self._idle and dss.CktElement.Enabled():
                self._idle.remove(name)
                commands.append(f'enable "{name}"')
        return commands
