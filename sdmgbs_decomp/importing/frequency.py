"""The frequency of a circuit, which a script can give in several places that need not agree."""

from collections.abc import Iterator
from pathlib import Path

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.opendss.engine import Engine
from sdmgbs_decomp.opendss.script import Script, run_again

_DEFAULT_HZ = 60.0


def settle_frequency(dss: Engine, script: Script, path: Path, source: str, notes: Notes) -> float:
    """A source gives nothing at another frequency than its own.

    A script that says 50 Hz in one place leaves the others at the default. It is built again with
    50 Hz as the default, which is what OpenDSS does from its second run on.
    """
    stated = _stated(dss, source)
    if (
        len(set(stated.values())) > 1
        and not stated[source] == stated["the solution"] != _DEFAULT_HZ
    ):
        hz = min(stated.values(), key=lambda x: (x == _DEFAULT_HZ, x))
        # A multiple of the source's frequency is left over from a study of harmonics.
        if stated["the solution"] > 2 * stated[source] == 2 * stated[f"the BaseFreq of {source}"]:
            hz = stated[source]
        was = ", ".join(f"{x:g} Hz for {what}" for what, x in stated.items())
        for commands in (script.given, script.commands):
            own = (x for x in commands if x != f"set defaultbasefrequency={_DEFAULT_HZ:g}")
            commands[:] = [f"set defaultbasefrequency={hz}", *own, f"set frequency={hz}"]
        run_again(dss, script)
        if (stated := _stated(dss, source))[source] != hz:
            cause = f"the script gives {was}, so the circuit is dead; give one frequency"
            raise bad_input(path, source, cause)
        notes.add("frequency", f"{hz:g} Hz, where the script has {was}")
    hz = stated[source]
    # A line takes its frequency from its code, so lines are named only if no code is.
    for kind in ("linecode", "line"):
        if others := [f"{x} ({own:g} Hz)" for x, own in _base_frequencies(dss, kind) if own != hz]:
            notes.add("rescaled", *others)
            break
    return hz


def _base_frequencies(dss: Engine, kind: str) -> Iterator[tuple[str, float]]:
    dss.Circuit.SetActiveClass(kind)
    more = dss.ActiveClass.First()
    while more:
        yield f"{kind}.{dss.ActiveClass.Name()}", float(dss.Properties.Value("basefreq"))
        more = dss.ActiveClass.Next()


def _stated(dss: Engine, source: str) -> dict[str, float]:
    dss.Circuit.SetActiveElement(source)
    return {
        source: float(dss.Properties.Value("frequency")),
        f"the BaseFreq of {source}": float(dss.Properties.Value("basefreq")),
        "the solution": float(dss.Solution.Frequency()),
    }
