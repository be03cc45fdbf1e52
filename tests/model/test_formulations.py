import math
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.utils.sputils import create_EF
from scipy import sparse
from support import small_cases
from support.commands import edit
from support.feeders import random_unbalanced_case, with_random_equipment, write_case
from support.jobs import job_for
from support.random_storms import random_storm

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem import scenario_tree, stacking
from sdmgbs_decomp.case.folder import bundled_folder, load_case
from sdmgbs_decomp.case.plan import Battery, Plan, read_plan
from sdmgbs_decomp.model.compile.program import compile_model, compile_with_rows
from sdmgbs_decomp.model.compile.repeating import steps_to_build
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.formulation import build_scenario
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.levels import DEFINES_A_LEVEL
from sdmgbs_decomp.model.scenario_creator import Formulation, scenario_creator
from sdmgbs_decomp.model.scope import (
    BLOCKS,
    BOUNDING,
    COARSE,
    LUMPED,
    Detail,
    LazyLimits,
    PlanSpace,
)
from sdmgbs_decomp.solvers.highs import Relaxation, solve_milp


def test_each_scenario_has_its_own_model_and_the_plan_is_non_anticipative():
    case = load_case("demo")
    formulation = Formulation(PlanSpace.every_block(case), Detail(lazy_limits=LazyLimits()))
    arguments = {"case": case, "formulation": formulation}
    whole = create_EF(list(case.scenarios), scenario_creator, arguments)
    names = [variable.parent_component().local_name for variable in whole.ref_vars.values()]
    assert names == [
        n for n in ("built", "power_mva", "energy_mwh", "sync_switch") for _ in range(4)
    ]
    assert whole.winter_105._mpisppy_probability == pytest.approx(0.2)
    assert whole.winter_105.restoration is not whole.winter_45.restoration


@pytest.mark.parametrize("equipped", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_model_relaxes_the_next(tmp_path, seed, equipped):
    folder = random_unbalanced_case(tmp_path / "case", seed)
    case = load_case(with_random_equipment(folder, seed) if equipped else folder)
    rules_of_thumb, scenario = RulesOfThumb(case), next(iter(case.scenarios.values()))
    plan = rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings()))
    space = PlanSpace.only(case, plan)
    everything = LazyLimits(frozenset(case.feeder.buses), frozenset(case.feeder.lines))
    values = [
        solve_milp(Template(case, space, detail).program(scenario), 1e-7, math.inf).value
        for detail in (
            BOUNDING,
            COARSE,
            LUMPED,
            BLOCKS,
            Detail(),
            Detail(lazy_limits=LazyLimits()),
            Detail(lazy_limits=everything),
        )
    ]
    assert values == pytest.approx(sorted(values), abs=1e-5)
    assert values[-1] < 0


@pytest.mark.parametrize(
    "detail",
    [
        BOUNDING,
        COARSE,
        LUMPED,
        BLOCKS,
        Detail(lazy_limits=LazyLimits()),
        Detail(lazy_limits=LazyLimits(), effort=True),
    ],
)
@pytest.mark.parametrize("kind", ["paper", "equipped", "long", "shedding", "storm", "long storm"])
def test_a_template_gives_what_pyomo_builds_for_the_scenario(tmp_path, kind, detail):
    case = load_case(small_case(tmp_path / "case", kind))
    assert_template_is_the_model(case, PlanSpace.every_block(case), detail)


@pytest.mark.parametrize("seed", range(6))
def test_the_repeated_steps_of_a_given_plan_are_those_that_pyomo_builds(tmp_path, seed):
    small_cases.small_case(folder := tmp_path / "case", seed)
    settings = folder / "case.toml"
    settings.write_text(re.sub(r"(?m)^steps = \d+", "steps = 9", settings.read_text()))
    case = load_case(folder)
    rules = RulesOfThumb(case)
    plan = rules.plan_for(next(rules.first_sitings()))
    space = (PlanSpace.only if seed % 3 else PlanSpace.resized)(case, plan)
    # Every step is given the peak of them all.
    vars(case)["peak_curves"] = [np.full(len(x), x.max()) for x in case.peak_curves]
    for detail in (COARSE, LUMPED, Detail(lazy_limits=LazyLimits(), effort=True)):
        data = assert_template_is_the_model(case, space, detail).data
    assert steps_to_build(data) < len(data.steps)


def assert_template_is_the_model(case, space, detail):
    """Row for row, once the levels are substituted and the columns fixed at zero are left out."""
    template = Template(case, space, detail)
    columns = build_scenario(template.data).component_data_objects(pyo.Var)
    names = [variable.name for variable in columns]
    for scenario in case.scenarios.values():
        model = build_scenario(Inputs(case, scenario, space, detail))
        if detail.effort:
            model.cost.expr = model.restoration.effort
        else:
            model.cost.expr -= model.plan.investment
        direct, own = without_levels(model)
        cached = template.program(scenario, effort=detail.effort)
        assert canonical(cached, names) == canonical(direct, own)
    return template


def small_case(folder, kind):
    if "storm" in kind:
        return random_storm(folder, 1, shedding=kind != "storm", long_steps=kind != "storm")
    if kind == "equipped":
        return with_random_equipment(random_unbalanced_case(folder, 1), 1)
    settings = {"loads": {"cold_load_surge": [0.5, 0.2]}, "pv": {"curtailment": True}}
    if kind != "paper":
        settings |= {"battery": {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}}
        settings |= {"operation": {"load_shedding": kind == "shedding"}}
    loads = {"a": (300, True), "b": (200, True), "n": (100, False)}
    switches, seasons = [("grid", "a"), ("a", "b")], {"day": ([1, 0.8, 0.9], [0, 0.5])}
    outages = {60: 0.5, 120: 0.5} if kind == "paper" else {15: 0.5, 240: 0.5}
    write_case(
        folder, switches, loads, [("b", "n", 1)], {"b": 50}, None, seasons, outages, **settings
    )
    if kind != "paper":
        edit(folder / "case.toml", "steps = 5", "long_step_minutes = 120\nrestoration_steps = 3")
        edit(folder / "case.toml", "step_minutes = 60", "step_minutes = 15")
    return folder


def without_levels(model):
    program, rows = compile_with_rows(model)
    names = [variable.name for variable in model.component_data_objects(pyo.Var)]
    defining = np.array([row.parent_component().doc == DEFINES_A_LEVEL for row in rows])
    levels = np.flatnonzero([name.partition("[")[0].endswith("_level") for name in names])
    definitions = program.matrix.tocsr()[defining]
    substitute = sparse.eye_array(len(names)).tocsc()[:, levels] @ definitions[:, levels].T
    substitute = sparse.eye_array(len(names)) - substitute @ definitions
    program = program.only_rows(~defining)
    program = replace(program, matrix=program.matrix @ substitute, cost=program.cost @ substitute)
    program.lower[levels] = program.upper[levels] = 0
    return program, names


def canonical(program, names):
    """The bounds, costs and rows by the names of the columns, less all that restricts nothing."""
    matrix = program.matrix.tocsr()
    matrix.data[np.abs(matrix.data) < 1e-12] = 0
    matrix = matrix @ sparse.diags_array(((program.lower != 0) | (program.upper != 0)) * 1.0)
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    binds = (positive @ program.upper + negative @ program.lower > program.row_upper + 1e-9) | (
        positive @ program.lower + negative @ program.upper < program.row_lower - 1e-9
    )
    rows, used = set(), set()
    for i in np.flatnonzero(binds):
        span = slice(*matrix.indptr[i : i + 2])
        terms = zip(matrix.indices[span], matrix.data[span].round(9), strict=True)
        limits = np.round([program.row_lower[i], program.row_upper[i]], 9)
        rows.add((frozenset((names[j], x) for j, x in terms if x), *limits))
        used |= {*matrix.indices[span]}
    numbers = np.round([program.lower, program.upper, program.cost, program.integer], 9).T
    return rows, {names[j]: tuple(numbers[j]) for j in used}


def test_the_stacked_extensive_form_equals_that_of_the_scenario_creator(tmp_path):
    case = load_case(random_unbalanced_case(tmp_path / "case", 1))
    space = PlanSpace.every_block(case)
    arguments = {"case": case, "formulation": Formulation(space, COARSE)}
    direct = compile_model(create_EF(list(case.scenarios), scenario_creator, arguments))
    job = job_for(case)
    parts = {
        name: scenario_tree.whole(job, x, space, COARSE).program for name, x in case.bundles.items()
    }
    stacked = stacking.stacked(job, space, parts).program
    values = [solve_milp(program, 1e-7, math.inf).value for program in (direct, stacked)]
    assert values[0] == pytest.approx(values[1])
    assert relaxed_value(direct) == pytest.approx(relaxed_value(stacked))


def test_the_coarse_milp_may_take_some_of_a_blocks_loads(tmp_path):
    """The battery carries 150 of the 1,050 kW. As one switched load they would be worth nothing."""
    loads, lines = {"a": (150, False), "b": (900, False)}, [("a", "b", 0)]
    case = load_case(write_case(tmp_path / "case", [("grid", "a")], loads, lines))
    plan = Plan(batteries=[Battery(bus="a", power_mva=0.5, energy_mwh=5)])
    program = Template(case, PlanSpace.only(case, plan), COARSE).program(case.scenarios["day_600"])
    assert solve_milp(program, 1e-7, math.inf).bound <= -2 * 0.15 * 5


def relaxed_value(program):
    return Relaxation(program).solve(program, math.inf).value


def test_the_relaxation_stays_tight_in_the_hardest_reference_scenario():
    """A verified schedule restores 197.7 here; without the first-draw rows the LP gives 202.8."""
    case = load_case("ieee123")
    space = PlanSpace.only(case, read_plan(bundled_folder("ieee123") / "paper-plan.json"))
    program = Template(case, space, BOUNDING).program(case.scenarios["winter_240"])
    assert 197.7 < -relaxed_value(program) < 199.3
