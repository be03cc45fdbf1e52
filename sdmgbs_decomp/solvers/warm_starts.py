"""Bases carried from one LP to the next of the same shape, such as that of a similar scenario."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int8]

AT_LOWER, BASIC, AT_UPPER = range(3)
_STATUS = np.array([highspy.HighsBasisStatus(x) for x in range(3)], dtype=object)


class Basis(NamedTuple):
    columns: Codes
    rows: Codes

    def for_highs(self) -> highspy.HighsBasis:
        """It need not have the right number of basic variables: HiGHS mends an alien basis."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = (_STATUS[x].tolist() for x in self)
        basis.valid = basis.alien = True
        return basis


Known = dict[tuple[int, int], Basis]
_known: Known | None = None


@contextmanager
def carried(known: Known) -> Iterator[None]:
    """Inside, each presolved LP starts from the last one's basis. `known` is added to."""
    global _known
    outer, _known = _known, known
    try:
        yield
    finally:
        _known = outer


def known_bases() -> Known | None:
    return _known
