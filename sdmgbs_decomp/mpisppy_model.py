"""The model as a module for mpi-sppy's own driver, `python -m mpisppy.generic_cylinders`.

With the plan free the model is a relaxation. The driver's outer bound therefore holds, but its
incumbent is only an estimate: `sdmgbs evaluate` gives the value of the plan that is written.
"""

from functools import cache, partial, wraps
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils

from sdmgbs_decomp.algorithms.methods.hedging import point_of
from sdmgbs_decomp.algorithms.methods.plain.plans import plan_at
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.io.documents import write_json
from sdmgbs_decomp.case.plan import plan_document, with_grid_tie
from sdmgbs_decomp.creators import CreatorFunction
from sdmgbs_decomp.errors import InputError
from sdmgbs_decomp.model import scenario_creator as creator
from sdmgbs_decomp.model.changes import RefusedError, declared_first_stage
from sdmgbs_decomp.model.handover import bundle_creator
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, PlanSpace

_DETAILS = {"coarse": COARSE, "blocks": BLOCKS}
# The driver passes its settings to some of these functions only.
_settings: dict[str, Any] = {}


@cache
def _load(name: str) -> Case:
    try:
        case = load_case(name)
    except InputError as error:
        raise SystemExit(f"Error: {error}") from None
    if case.settings.risk.cvar_weight:
        raise SystemExit(
            f"Error: {name}: this driver optimises the mean; set risk.cvar_weight to 0"
        )
    return case


def _add_case(cfg: Any) -> None:
    cfg.add_to_config("case", "a case folder, or a bundled case", domain=str, default="demo")


def inparser_adder(cfg: Any) -> None:
    _add_case(cfg)
    cfg.add_to_config("detail", "coarse, or blocks for every rule but voltages", str, "coarse")


def kw_creator(cfg: Any) -> dict[str, Any]:
    if cfg.detail not in _DETAILS:
        raise SystemExit(f"Error: --detail: '{cfg.detail}' is not one of {', '.join(_DETAILS)}")
    _settings.update(case=cfg.case, detail=cfg.detail)
    return dict(_settings)


def scenario_names_creator(num_scens: int | None, start: int | None = None) -> list[str]:
    return list(_load(_settings["case"]).bundles)[start:][:num_scens]


def scenario_creator(name: str, case: str, detail: str = "coarse") -> Any:
    loaded = _load(case)
    formulation = creator.Formulation(PlanSpace.every_block(loaded), _DETAILS[detail])
    create = partial(creator.scenario_creator, case=loaded, formulation=formulation)
    return _with_values(bundle_creator(name, loaded, create))


def _with_values(model: Any) -> Any:
    """The driver writes every variable out, and a solver gives no value to one in no row."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None and not variable.fixed:
            variable.set_value(variable.lb or 0, skip_validation=True)
    return model


def scenario_denouement(rank: int, name: str, model: Any) -> None:
    """The driver requires it. One scenario has nothing to report."""


def first_stage_solution_writer(file_name: str, model: Any, bundling: bool) -> None:
    """Write the driver's own file, and a plan for `sdmgbs evaluate` beside it."""
    np.save(file_name, point_of(model))
    _write_plan(file_name, model)


def ef_root_nonants_solution_writer(file_name: str, model: Any, bundling: bool) -> None:
    """The same after `--EF`."""
    sputils.first_stage_nonant_writer(file_name, model, bundling)
    _write_plan(file_name, model)


def _write_plan(file_name: str, model: Any) -> None:
    case = _load(_settings["case"])
    every_bus = len(model.plan.built) == len(case.candidate_buses)
    space = PlanSpace.every_bus(case) if every_bus else PlanSpace.every_block(case)
    found = plan_at(FirstStage(case, space), point_of(model))
    write_json(Path(file_name).with_suffix(".json"), plan_document(with_grid_tie(case, found)))


def callbacks(own_creator: CreatorFunction) -> dict[str, Any]:
    """What the driver needs of a module with a scenario creator of your own.

    End the module with `globals().update(mpisppy_model.callbacks(scenario_creator))`. The creator
    gets the whole model, so there is no `--detail`.
    """

    first_stages: dict[str, list[str]] = {}

    def checked(name: str, **arguments: Any) -> Any:
        model = own_creator(name, **arguments)
        names = first_stages[name] = [x.name for x in declared_first_stage(model)]
        other, theirs = next(iter(first_stages.items()))
        if names != theirs:
            odd = next(x or y for x, y in zip_longest(names, theirs) if x != y)
            raise RefusedError(odd, f"the first-stage variables must be the same as in {other}")
        return model

    @wraps(own_creator)
    def create(name: str, **arguments: Any) -> Any:
        try:
            model = bundle_creator(name, arguments["case"], partial(checked, **arguments))
        except RefusedError as refusal:
            place = ", ".join(filter(None, [f"scenario {name}", refusal.args[0]]))
            raise SystemExit(f"Error: {place}: {refusal.args[1]}") from None
        return _with_values(model)

    def arguments_of(cfg: Any) -> dict[str, Any]:
        _settings.update(case=cfg.case)
        case = _load(cfg.case)
        return {"case": case, "formulation": creator.Formulation.whole(case)}

    writers = first_stage_solution_writer, ef_root_nonants_solution_writer
    shared = scenario_names_creator, scenario_denouement, *writers
    own = {"scenario_creator": create, "kw_creator": arguments_of, "inparser_adder": _add_case}
    return own | {function.__name__: function for function in shared}
