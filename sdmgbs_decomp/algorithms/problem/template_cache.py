"""The compiled models that a rank has used last."""

from functools import partial

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline


class TemplateCache:
    def __init__(self) -> None:
        self._kept: dict[tuple[Case, PlanSpace, Detail], Template] = {}

    def get(self, case: Case, space: PlanSpace, detail: Detail) -> Template:
        key, kept = (case, space, detail), self._kept
        # Taking it out and putting it back keeps the most recently used last.
        kept[key] = kept.pop(key) if key in kept else Template(*key)
        for stale in list(kept)[: -TUNING.run.most_templates]:
            del kept[stale]
        return kept[key]

    def prepare(
        self,
        comm: Communicator,
        case: Case,
        space: PlanSpace,
        details: list[Detail],
        deadline: Deadline | None = None,
    ) -> None:
        """Collective: build them side by side. The first, the slowest, has a rank to itself."""
        mine = details[comm.rank :: comm.size - 1] if comm.rank else details[: comm.size > 1]
        attempt = (deadline or Deadline(comm)).attempt
        built = {
            detail: x for detail in mine if (x := attempt(partial(self.get, case, space, detail)))
        }
        for part in comm.gather(built):
            for detail, template in part.items():
                self._kept.setdefault((case, space, detail), template)
