"""The JSON files of a checkpoint, and a plan with its schedules as a folder."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from sdmgbs_decomp.algorithms.engine.checkpointing.damage import reading
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.documents import FORMAT, validate, write_json
from sdmgbs_decomp.case.plan import Plan, plan_document, with_grid_tie
from sdmgbs_decomp.case.series import Series
from sdmgbs_decomp.model.decisions import Decisions, Named
from sdmgbs_decomp.model.inputs import Pickup
from sdmgbs_decomp.results.schedule import RestoredEnergy
from sdmgbs_decomp.results.schedule_tables import read_schedules, write_schedules


class Stored(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="strings", populate_by_name=True)


_Named = list[tuple[str | Pickup, Series]]


class _Outcome(Stored):
    energy: RestoredEnergy
    bound: float
    network_loss: float
    switching: dict[str, _Named] = {}
    loads: dict[str, _Named] = {}
    # Older checkpoints have the step at which each thing comes on, in place of those two.
    started: list[str] | None = None
    picked_up: list[tuple[Pickup, int]] | None = None
    synchronised: dict[str, int] | None = None
    load_on: dict[str, int] | None = None
    capacitor_on: dict[str, int] | None = None
    added_cost: float = 0.0
    added_values: tuple[float, ...] = ()
    missed: dict[str, int] = {}
    lateness: float = 0.0

    def decisions(self) -> Decisions:
        if self.started is None:
            switching, loads = (
                {n: dict(x) for n, x in y.items()} for y in (self.switching, self.loads)
            )
            return Decisions(switching, loads)
        steps: dict[str, Any] = {
            "online": dict.fromkeys(self.started, 0),
            "picked_up": dict(self.picked_up or ()),
        }
        steps |= {name: getattr(self, name) for name in ("synchronised", "load_on", "capacitor_on")}
        named: dict[str, Named] = {
            n: {key: (t,) for key, t in x.items()} for n, x in steps.items() if x is not None
        }
        loads = {name: named.pop(name) for name in ("load_on", "capacitor_on") if name in named}
        return Decisions(named, loads)


class _Evaluation(Stored):
    plan: Plan
    objective: float
    bound: float
    outcomes: dict[str, _Outcome]


def write_evaluation(draft: Path, case: Case, found: Evaluation) -> None:
    write_schedules(draft, case, found.schedules)
    write_json(draft / "plan.json", plan_document(with_grid_tie(case, found.plan)))
    outcomes = {
        name: _Outcome(
            energy=x.energy,
            bound=x.bound,
            network_loss=x.network_loss,
            switching={n: [*named.items()] for n, named in x.decisions.switching.items()},
            loads={n: [*named.items()] for n, named in x.decisions.loads.items()},
            added_cost=x.added_cost,
            added_values=x.added_values,
            missed=x.missed,
            lateness=x.lateness,
        )
        for name, x in found.outcomes.items()
    }
    totals = {"objective": found.objective, "bound": found.bound}
    write(_Evaluation(plan=found.plan, outcomes=outcomes, **totals), draft / "search.json")


def read_evaluation(folder: Path, case: Case) -> Evaluation:
    with reading(path := folder / "search.json"):
        stored = validate(_Evaluation, json.loads(path.read_bytes()), path)
        if stored.outcomes.keys() != case.scenarios.keys():
            raise ValueError("its scenarios are not those of the case")
    with reading(folder):
        schedules = read_schedules(folder, case, [x.bus for x in stored.plan.batteries])
    outcomes = {}
    for name, x in stored.outcomes.items():
        figures = x.bound, x.network_loss, x.added_cost, x.added_values, x.missed, x.lateness
        outcomes[name] = Outcome(schedules[name], x.energy, x.decisions(), *figures)
    return Evaluation(stored.plan, outcomes, stored.objective, stored.bound)


def write(document: Stored, path: Path) -> None:
    text = document.model_dump_json(by_alias=True)
    path.write_text(f'{{"format":{FORMAT},{text[1:]}\n', encoding="utf-8")
