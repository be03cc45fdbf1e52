"""The stock scenario creator, which a user's own creator starts from. The package exports it."""

from typing import Any

from sdmgbs_decomp.api.cases import CaseLike, path_or_loaded
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.errors import bad_input, suggestion


def scenario_creator(name: str, *, case: CaseLike | Case, formulation: Any = None) -> Any:
    """One scenario's Pyomo model, ready for mpi-sppy.

    `model.plan` is the first stage, `model.restoration` the second, `model.cost` the objective and
    `model.scenario` the scenario's data. A creator of your own passes its keyword arguments on.

    Args:
        name: The scenario, such as "winter_240".
        case: A case folder, the name of a bundled case, or what `read_case` gave.
        formulation: Given by the solver. Without it, the model has every rule.
    """
    # Pyomo takes seconds to load, which other functions need not wait for.
    from sdmgbs_decomp.model import scenario_creator as stock

    loaded = case if isinstance(case, Case) else load_case(path_or_loaded(case))
    if name not in loaded.scenarios:
        cause = f"has no scenario '{name}'{suggestion(name, loaded.scenarios)}"
        raise bad_input(loaded.folder, "", cause)
    return stock.scenario_creator(name, loaded, formulation or stock.Formulation.whole(loaded))
