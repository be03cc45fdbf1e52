"""Readings from OpenDSS as rows of the linear model.

Errors come from losses, so each is taken to be in proportion to the load of its island.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sdmgbs_decomp.algorithms.ac.reading import Reading
from sdmgbs_decomp.algorithms.problem.subproblem import Limits, Subproblem
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.model.network import BlockNetwork, networks

# Columns with their weights.
Terms = Iterator[tuple[int, float]]

# Below this load an error is taken as constant.
_LEAST_MW = 1e-3
_ROUND_OFF = 1e-12


def limits_for(problem: Subproblem, readings: Sequence[Reading]) -> Limits:
    """`problem` must be the full model."""
    rows, upper = [], []
    for reading in (x for x in readings if x.step >= problem.first_free_step):
        writer, row = _Writer(problem, reading), defaultdict[int, float](float)
        for column, weight in writer.terms():
            row[column] += weight
        rows.append(dict(row))
        upper.append(writer.upper)
    return Limits(problem.rows(rows), np.array(upper))


class _Writer:
    """One row. `upper` is known once its terms have been written."""

    def __init__(self, problem: Subproblem, reading: Reading) -> None:
        self._problem, self._data, self._reading = problem, problem.data, reading
        self._feeder, self.upper = problem.data.case.feeder, reading.aim
        self._kind = "generator" if reading.of_generator else "battery"

    def terms(self) -> Terms:
        x = self._reading
        yield from getattr(self, f"_{x.quantity}")()
        if x.error > 0 and x.island.load_mw > _LEAST_MW:
            yield from (
                (j, mw * x.error / x.island.load_mw)
                for phase in range(3)
                for j, mw in self._load_on(phase)
            )
        else:
            self.upper -= max(x.error, 0)

    def _at(self, name: str, *key: object) -> int:
        return self._problem.layout.column(name, *key) + self._reading.step

    def _only_while(self, slack: float, *switch: tuple[int, float]) -> Terms:
        """Unless these terms add up to 1, the row gives way by `slack`, and by its error."""
        slack += 3 * max(self._reading.error, 0)
        self.upper += slack
        return ((column, slack * weight) for column, weight in switch)

    def _voltage(self) -> Terms:
        x, block = self._reading, self._feeder.block_of(self._reading.element)
        network = networks(self._data)[block]
        yield self._at("block_voltage_squared", block, x.phase), x.along.real
        rise = network.voltage_rise[network.row[x.element], x.phase]
        yield from self._injected(network, x.along.real * rise)
        if x.island.blocks:
            yield from self._only_while(1, (self._at("block_live", block), 1))

    def _across(self) -> Terms:
        x, switch = self._reading, self._feeder.switches[self._reading.element]
        yield self._at("voltage_squared", switch.from_bus, x.phase), x.along.real
        yield self._at("voltage_squared", switch.to_bus, x.phase), -x.along.real
        closed = self._at("synchronised", x.element)
        yield from self._only_while(1, (closed, 1), (closed - 1, -1))

    def _line(self) -> Terms:
        x, line = self._reading, self._feeder.lines[self._reading.element]
        network = networks(self._data)[self._feeder.block_of(line.from_bus)]
        mva = network.forward_mva(x.element)[x.phase]
        return self._injected(network, (mva * x.along.conjugate()).real)

    def _switch(self) -> Terms:
        return self._directed("switch_mw", "switch_mvar")

    def _power(self) -> Terms:
        yield from self._directed(f"{self._kind}_mw", f"{self._kind}_mvar")
        yield from self._within_rating()

    def _within_rating(self) -> Terms:
        """Makes the aim a share of one phase's rating."""
        if self._reading.of_generator:
            self.upper += self._reading.aim * (self._rating_mva() / 3 - 1)
        else:
            yield self._share_of("running_mva", 1 / 3)

    def _rating_mva(self) -> float:
        x = self._reading
        if x.of_generator:
            return self._feeder.generators[x.element].rating_mva
        return self._data.space.sites[x.element].power_mva[1]

    def _least(self) -> Terms:
        x = self._reading
        yield self._at("generator_output_mw", x.element), -1
        # It holds only while the generator runs, error and all.
        self.upper += x.error - x.aim
        yield self._at("generator_on", x.element), x.error - x.aim * self._rating_mva()

    def _fuel(self) -> Terms:
        yield self._at("fuel_used", self._reading.element), 1

    def _energy(self) -> Terms:
        yield self._at("stored_energy_mwh", self._reading.element), self._reading.along.real
        yield self._share_of("running_mwh", 1)
        # A battery that stays off makes no error.
        self.upper += self._reading.error
        sheds = self._data.case.sheds
        yield self._of_site("built" if sheds else "started"), self._reading.error

    def _unbalance(self) -> Terms:
        x = self._reading
        yield self._at(f"{self._kind}_mw", x.element, x.phase), x.along.real
        output = "generator_output_mw" if x.of_generator else "output_mw"
        yield self._at(output, x.element), -x.along.real / 3
        yield from self._on_grid()

    def _reactive(self) -> Terms:
        x = self._reading
        yield self._at(f"{self._kind}_mvar", x.element, x.phase), x.along.real
        yield from self._on_grid()

    def _on_grid(self) -> Terms:
        yield from self._within_rating()
        tie, rating = self._feeder.grid_tie, self._rating_mva()
        closed = [self._at("synchronised", tie)]
        closed += [self._at("picked_up", tie, GRID) for _ in self._data.pickups_through[tie]]
        yield from self._only_while(rating, *((column - 1, 1) for column in closed))

    def _load(self) -> Terms:
        return self._load_on(self._reading.phase)

    def _load_on(self, phase: int) -> Terms:
        """The MW of the island's load, from its sources, which are far fewer."""
        data, tie = self._data, self._feeder.grid_tie
        for block in self._reading.island.blocks:
            yield from ((self._at("battery_mw", bus, phase), 1) for bus in data.sites_in[block])
            if block != GRID:
                for x in data.generators_in[block]:
                    if phase in self._feeder.buses[x.bus].phases:
                        yield self._at("generator_mw", x.name, phase), 1
                for name, section in data.draws[block].sections.items():
                    if section.pv_mw[phase]:
                        yield self._at("pv_level", name), float(section.pv_mw[phase])
            elif phase in self._feeder.switches[tie].phases:
                yield self._at("switch_mw", tie, phase), 1 if data.ends[tie][0] == GRID else -1

    def _directed(self, active: str, reactive: str) -> Terms:
        x = self._reading
        yield self._at(active, x.element, x.phase), x.along.real
        yield self._at(reactive, x.element, x.phase), x.along.imag

    def _share_of(self, size: str, scale: float) -> tuple[int, float]:
        self.upper -= self._reading.aim
        return self._of_site(size), -scale * self._reading.aim

    def _of_site(self, name: str) -> int:
        return int(
            self._problem.layout.columns(name)[self._data.sites.index(self._reading.element)]
        )

    def _injected(self, network: BlockNetwork, weights: Floats) -> Terms:
        for injection, weight in zip(network.injections, weights.tolist(), strict=True):
            if abs(weight) > _ROUND_OFF:
                yield self._at(injection.variable, *injection.key), weight
