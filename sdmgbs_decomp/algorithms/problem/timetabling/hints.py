"""Wishes read off a solution of the pooled relaxation, for the search to start from.

The relaxation sees all branches of a bundle and all of the outage at once, which a local search
does not. It may break a limit of a single battery, which the search then mends.
"""

import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.timetables import NEVER, Ints, Switching
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.pooled.program import Pooled

# A block counts as live above each of these shares in turn.
_SHARES = (0.5, 0.95, 0.05)


def hints(layout: Switching, relaxed: Pooled, scenario: str, back: int, x: Floats) -> list[Ints]:
    """With islands that synchronise at once, and just before the grid returns at step `back`."""
    blocks, live = relaxed.blocks, relaxed.live[scenario]
    share, feeds = (live.islanded + live.on_grid).value(x), live.feeds.value(x)
    rooted, numbers = live.rooted.value(x), np.arange(len(blocks.names))
    through = np.array([*map([*blocks.data.ends].index, blocks.switches), -1]) + 1
    found = {}
    for least in _SHARES:
        on = share > least
        begins = _first(on, 0)
        ends = _first(~on, begins)
        again = _first(on, ends)
        steps = (np.minimum(t, len(on) - 1) for t in (begins, again))
        first, second = (rooted[t, numbers] > share[t, numbers] / 2 for t in steps)
        ways = np.pad(feeds, ((0, 1), (0, 1)))[begins[:, None], blocks.into]
        prefers = through[blocks.into[numbers, ways.argmax(axis=1)]] * (ways.max(axis=1) > 0)
        for apart in (0, max(back - len(layout.homes), 0)):
            wishes = layout.wishing(
                (layout.waits[1:], begins),
                (layout.starts[1:], np.where(first, begins, NEVER)),
                (layout.offs[1:], ends * (ends < len(on))),
                (layout.waits_again[1:], again * (ends < len(on))),
                (layout.restarts[1:], np.where(second, again, NEVER)),
                (layout.prefers[1:], prefers),
                (layout.apart, apart),
            )
            found[wishes.tobytes()] = wishes
    return [*found.values()]


def _first(steps: Mask, since: Ints | int) -> Ints:
    """By block. The number of steps if there is none."""
    later = steps & (np.arange(len(steps))[:, None] >= since)
    return np.asarray(np.where(later.any(axis=0), later.argmax(axis=0), len(steps)))
