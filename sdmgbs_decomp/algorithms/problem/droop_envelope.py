"""A piecewise envelope around droop sharing, for a program in which the ratings are free.

A battery's `deviation_mva_hz` is its rating times its island's frequency. The model relaxes that
product over the whole range of the rating. At a breakpoint c, these rows hold it to c times the
frequency, give or take the frequency band times the rating's distance from c. So they are exact at
c, and between two breakpoints they are the McCormick envelope of that piece.

With secondary control there is no such product, and the envelope has no rows.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Columns, Program, sparse_rows
from sdmgbs_decomp.model.compile.template import Template

_ROUND_OFF = 1e-6  # In MVA times Hz.
_INSIDE = 0.99  # Of the tolerance on frequency. The rest is for rounding the ratings.


class DroopEnvelope:
    """`scenarios` gives, for each, the program's column of each of the template's, or -1."""

    def __init__(self, template: Template, scenarios: Iterable[Columns]) -> None:
        layout, data, settings = template.layout, template.data, template.data.case.settings
        limits = settings.frequency
        self._band = {1: limits.max_hz - limits.nominal_hz, -1: limits.nominal_hz - limits.min_hz}
        self._slack_hz = settings.switching.sync_frequency_tolerance_hz / 2
        self._rating = {bus: layout.column("power_mva", bus) for bus in data.space.sites}
        # By bus, the columns of the deviation, the island's frequency and whether it runs.
        self._products: dict[str, Columns] = {}
        maps, steps = list(scenarios), data.power_steps[not data.case.feeder.forming :]
        for bus in () if data.secondary_control else self._rating:
            source = data.sources[bus]
            on = layout.column(source.on, bus) + np.array(steps) * data.case.sheds
            columns = [
                (
                    layout.find("deviation_mva_hz", (bus, t)),
                    layout.find("island_hz", (source.block, t)),
                    running,
                )
                for t, running in zip(steps, on, strict=True)
            ]
            table = np.array(columns, dtype=np.intp).reshape(-1, 3)
            found = np.unique(np.vstack([to[table] for to in maps]), axis=0)
            self._products[bus] = found[(found >= 0).all(axis=1)]

    def broken_at(self, x: Floats) -> dict[str, float]:
        """The ratings of the batteries that do not share load by their droop in this solution."""
        broken = {}
        for bus, columns in self._products.items():
            mva, (deviation, hz, running) = float(x[self._rating[bus]]), x[columns].T
            excess = np.abs(deviation - mva * hz) - self._slack_hz * mva
            if (excess[running > 0.5] > _ROUND_OFF).any():
                broken[bus] = mva
        return broken

    def linearised(self, program: Program, x: Floats) -> Program:
        """With each product's tangent at this solution, for as long as its battery runs there.

        This is a step of Newton's method towards a solution that shares load exactly. It is no
        relaxation.
        """
        rows, upper, slack_hz = [], [], _INSIDE * self._slack_hz
        for bus, columns in self._products.items():
            mva = x[rating := self._rating[bus]]
            for deviation, hz, _ in columns[x[columns[:, 2]] > 0.5].tolist():
                for sign in (1, -1):
                    rows.append(
                        {deviation: sign, hz: -sign * mva, rating: -sign * x[hz] - slack_hz}
                    )
                    upper.append(-sign * mva * x[hz])
        terms = sparse_rows(rows, len(program.cost))
        return program.with_rows(terms, np.full(len(rows), -np.inf), np.array(upper))

    def added_to(self, program: Program, breakpoints: Mapping[str, Iterable[float]]) -> Program:
        band, width = self._band, len(program.cost)
        rows: list[tuple[dict[int, float], float, float]] = []
        uppers: list[float] = []
        for bus, points in breakpoints.items() if self._products else ():
            rating = self._rating[bus]
            for number, mva in enumerate(sorted(points)):
                exceeds, above, below = range(width + len(uppers), width + len(uppers) + 3)
                uppers += [1, room := max(program.upper[rating] - mva, 0), mva]
                rows += [
                    ({rating: 1, above: -1, below: 1}, mva, mva),
                    ({above: 1, exceeds: -room}, -np.inf, 0),
                    ({below: 1, exceeds: mva}, -np.inf, mva),
                ]
                if number:
                    rows.append(({exceeds: 1, exceeds - 3: -1}, -np.inf, 0))
                for deviation, hz, running in self._products[bus].tolist():
                    for sign in (1, -1):
                        off = mva * band[-sign]
                        row = {deviation: sign, hz: -sign * mva, running: off}
                        row |= {rating: -self._slack_hz, above: -band[sign], below: -band[-sign]}
                        rows.append((row, -np.inf, off))
        if not rows:
            return program
        program = program.with_columns(
            np.zeros(len(uppers)), np.array(uppers), np.zeros(len(uppers))
        )
        program.integer[width::3] = True
        terms, lower, upper = zip(*rows, strict=True)
        return program.with_rows(
            sparse_rows(terms, len(program.cost)), np.array(lower), np.array(upper)
        )
