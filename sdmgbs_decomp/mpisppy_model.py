"""The model as a module for mpi-sppy's own driver, `python -m mpisppy.generic_cylinders`.

With the plan free the model is a relaxation. The driver's outer bound therefore holds, but its
incumbent is only an estimate: `sdmgbs evaluate` gives the value of the plan that is written.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.documents import write_json
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.plan import Plan, plan_document, with_grid_tie
from sdmgbs_decomp.errors import InputError
from sdmgbs_decomp.model import scenario_creator as creator
from sdmgbs_decomp.model.investment import plan_variables
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, PlanSpace
from sdmgbs_decomp.solving.master import FirstStage
from sdmgbs_decomp.solving.siting import central_bus
from sdmgbs_decomp.solving.sizing import fitted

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


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("case", "a case folder, or a bundled case", domain=str, default="demo")
    cfg.add_to_config("detail", "coarse, or blocks for every rule but voltages", str, "coarse")


def kw_creator(cfg: Any) -> dict[str, Any]:
    if cfg.detail not in _DETAILS:
        raise SystemExit(f"Error: --detail: '{cfg.detail}' is not one of {', '.join(_DETAILS)}")
    _settings.update(case=cfg.case, detail=cfg.detail)
    return dict(_settings)


def scenario_names_creator(num_scens: int | None, start: int | None = None) -> list[str]:
    return list(_load(_settings["case"]).scenarios)[start:][:num_scens]


def scenario_creator(name: str, case: str, detail: str = "coarse") -> Any:
    loaded = _load(case)
    formulation = creator.Formulation(PlanSpace.every_block(loaded), _DETAILS[detail])
    model = creator.scenario_creator(name, loaded, formulation)
    # The driver writes every variable out, and a solver gives no value to one that is in no row.
    for variable in model.restoration.component_data_objects(pyo.Var):
        variable.set_value(variable.lb)
    return model


def scenario_denouement(rank: int, name: str, model: Any) -> None:
    """The driver requires it. One scenario has nothing to report."""


def first_stage_solution_writer(file_name: str, model: Any, bundling: bool) -> None:
    """Write the driver's own file, and a plan for `sdmgbs evaluate` beside it."""
    case = _load(_settings["case"])
    point = np.array([variable.value for variable in plan_variables(model.plan)])
    np.save(file_name, point)
    plan = FirstStage(case, PlanSpace.every_block(case)).plan(point)
    batteries = tuple(
        battery.model_copy(update={"bus": central_bus(case, case.feeder.block_of(battery.bus))})
        for battery in plan.batteries
    )
    found = fitted(case, Plan(batteries=batteries, sync_switches=plan.sync_switches))
    write_json(Path(file_name).with_suffix(".json"), plan_document(with_grid_tie(case, found)))
