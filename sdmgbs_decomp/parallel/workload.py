"""A case's bundles, shared out among the ranks. Results go by the name of the bundle."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline

T = TypeVar("T")


@dataclass
class Workload:
    by_name: dict[str, Bundle]
    comm: Communicator
    deadline: Deadline

    @cached_property
    def hardest_first(self) -> list[Bundle]:
        return sorted(
            self.by_name.values(),
            key=lambda x: (
                -x.trunk.outage_minutes,
                float(x.trunk.pv_pu.sum() - x.trunk.load_pu.sum()),
            ),
        )

    @cached_property
    def shares(self) -> list[list[str]]:
        """Each rank's own bundles, dealt back and forth from the hardest down."""
        ranks = self.comm.size
        shares: list[list[str]] = [[] for _ in range(ranks)]
        for number, bundle in enumerate(self.hardest_first):
            lap, seat = divmod(number, ranks)
            shares[ranks - 1 - seat if lap % 2 else seat].append(bundle.name)
        return shares

    @cached_property
    def own(self) -> list[Bundle]:
        return [self.by_name[name] for name in self.shares[self.comm.rank]]

    def merge(self, local: dict[str, T]) -> dict[str, T]:
        """Every rank's results, in the case's order."""
        found = {name: item for part in self.comm.gather(local) for name, item in part.items()}
        return {name: found[name] for name in self.by_name if name in found}

    def for_own(self, work: Callable[[Bundle], T]) -> dict[str, T]:
        """A pass in which each bundle stays on its rank, to use what it left there.

        No work is given up, so it should build no large model.
        """
        found = {}
        for number, bundle in enumerate(self.own):
            pulse.count(number * self.comm.size, len(self.by_name))
            found[bundle.name] = work(bundle)
        return self.merge(found)

    def for_each(
        self, work: Callable[[Bundle], T | None], names: Collection[str] | None = None
    ) -> dict[str, T]:
        """A pass in which each bundle goes to the first rank that is free.

        It leaves out the bundles that give None, and those that time runs out for.
        """
        queue = [x for x in self.hardest_first if names is None or x.name in names]
        found = {}
        for number in self.comm.deal(len(queue)):
            pulse.count(number, len(queue))
            if (result := self.deadline.attempt(partial(work, queue[number]))) is not None:
                found[queue[number].name] = result
        return self.merge(found)

    def for_scenarios(
        self, work: Callable[[Bundle], dict[str, T] | None], names: Collection[str] | None = None
    ) -> dict[str, T]:
        """As `for_each`, for work whose results go by the name of the scenario."""
        return {n: x for part in self.for_each(work, names).values() for n, x in part.items()}

    def covers(self, results: Collection[str]) -> bool:
        return all(name in results for name in self.by_name)

    def expectation(self, values: dict[str, float]) -> float:
        return math.fsum(x.probability * values[name] for name, x in self.by_name.items())
