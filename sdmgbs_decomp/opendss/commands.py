"""Pieces of OpenDSS commands that add to a circuit."""

from collections.abc import Sequence

# Constant power at any voltage that a live bus can have.
CONSTANT_POWER = "model=1 vminpu=0.6 vmaxpu=1.5 kw=0 kvar=0"
STIFF_SOURCE = "mvasc3=1e7 mvasc1=1e7"


def terminal_at(bus: str, nodes: Sequence[int]) -> str:
    return '"' + ".".join([bus, *map(str, nodes)]) + '"'


def jumper(name: str, start: str, end: str, nodes: Sequence[int], onto: Sequence[int] = ()) -> str:
    """A line of next to no impedance. `onto` gives the nodes at its end, if they differ."""
    return (
        f"new line.{name} phases={len(nodes)} bus1={terminal_at(start, nodes)} "
        f"bus2={terminal_at(end, onto or nodes)} r1=1e-5 r0=1e-5 x1=0 x0=0 c1=0 c0=0 length=1"
    )
