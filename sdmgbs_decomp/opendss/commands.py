"""Pieces of OpenDSS commands that add to a circuit."""

from collections.abc import Sequence

from sdmgbs_decomp.case.feeder import Floats

# Constant power at any voltage that a live bus can have.
CONSTANT_POWER = "model=1 vminpu=0.6 vmaxpu=1.5 kw=0 kvar=0"
STIFF_SOURCE = "mvasc3=1e7 mvasc1=1e7"
JUMPER_OHM = 1e-5
# Stands for a length of 0, which the engine cannot have.
NO_LENGTH = 1e-12
IDEAL = f"r1={JUMPER_OHM / NO_LENGTH:g} r0={JUMPER_OHM / NO_LENGTH:g} x1=0 x0=0 c1=0 c0=0"
IDEAL += f" length={NO_LENGTH}"


def terminal_at(bus: str, nodes: Sequence[int]) -> str:
    return '"' + ".".join([bus, *map(str, nodes)]) + '"'


def matrix(values: Floats) -> str:
    return "[" + " | ".join(" ".join(map(str, row)) for row in values.tolist()) + "]"


def jumper(name: str, start: str, end: str, nodes: Sequence[int], onto: Sequence[int] = ()) -> str:
    """A line of next to no impedance. `onto` gives the nodes at its end, if they differ."""
    return (
        f"new line.{name} phases={len(nodes)} bus1={terminal_at(start, nodes)} "
        f"bus2={terminal_at(end, onto or nodes)} {IDEAL}"
    )
