"""Seeded cases of 3 to 6 blocks with all features mixed, and their plain extensive form.

benchmarks/small.py uses them too.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import tomli_w
from mpisppy.utils.sputils import create_EF
from pyomo.contrib.appsi.solvers import Highs
from support.deep_feeders import random_creator, with_creator
from support.feeders import MONEY, storms, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods.hedging import point_of
from sdmgbs_decomp.algorithms.methods.plain.models import Models
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.model.scenario_creator import Formulation
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import SOUND_OPTIONS, WITHOUT_PRESOLVE

ISLAND_RULES = ("inrush", "motor", "fault_current", "unbalance")


def small_case(folder, seed, rules=()):
    """Writes the case, and returns its scenario creator or None. `rules` are of `ISLAND_RULES`."""
    rng = np.random.default_rng([seed, 24])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def some(choices, least, most):
        return rng.choice(choices, rng.integers(least, most + 1), replace=False).tolist()

    def now_and_then(chance=0.3):
        return bool(rng.random() < chance)

    buses = [f"b{n}" for n in range(rng.integers(3, 7))]
    switches = [("grid", "b0", "tie")]
    switches += [(buses[rng.integers(n)], x, f"s{n}") for n, x in enumerate(buses) if n]
    switches += [(*some(buses, 2, 2), "loop")] * now_and_then()
    lines = [
        (bus, f"{bus}x", complex(1, 1.5) * rng.uniform(0.3, 8), one_of("", "", 0.1))
        for bus in some(buses, 1, 3)
    ]
    phases = {far: one_of("abc", "a", "b", "ac") for _, far, *_ in lines}
    places = [*buses, *phases]
    three_phase = [bus for bus in places if phases.get(bus, "abc") == "abc"]
    sites = some(three_phase, 2, 3)
    minutes, steps = one_of(15, 30, 60), int(rng.integers(5, 9))
    outages = [minutes * x for x in (one_of(0, 1, 2), one_of(3, 4, 20))]

    elements = [*(name for *_, name in switches), *(f"{a}-{b}" for a, b, *_ in lines)]
    broken = {x: one_of(0, minutes, 3 * minutes, "") for x in some(elements, 1, 2)}
    broken = broken if now_and_then(0.4) else {}
    rare = one_of(0.5, 0.5, 0.1)
    tables = storms((outages[0], 1 - rare, one_of({}, broken)), (outages[1], rare, broken))
    if tables["scenario_set"][0]["damage"] and now_and_then(0.5):
        tables["scenario_set"][1]["damage"] = "d0"
        tables["damage"] = tables["damage"][: len(broken)]
    tables["lines"] = {f"{a}-{b}": {"fuse": one_of("yes", "no")} for a, b, *_ in lines}
    tables["loads"] = {bus: {"weight": one_of(0.5, 4, 25)} for bus in some(places, 0, 2)}
    if now_and_then(0.25) and not broken:
        tables["loads"][one_of(*sites)] = {"restore_within_minutes": one_of(2, 4) * minutes}
    tables["generators"] = [
        {
            "generator": f"g{n}",
            "bus": one_of(*three_phase),
            "grid_forming": forms,
            "rating_mva": one_of(0.2, 0.5) if forms else one_of(0.1, 0.3),
            "fuel_litres": one_of("", 30, 100),
            "litres_per_kwh": 0.25,
            "idle_litres_per_hour": one_of(0, 10),
            "min_load_share": one_of(0, 0.2),
            "start_minutes": one_of(0, 0, minutes),
            "droop_gain_pu": one_of(39, 89) if forms else "",
            "inertia_s": one_of(2, 4, 8) if forms else "",
        }
        for n in range(one_of(0, 0, 1, 1, 2))
        for forms in [now_and_then(0.6)]
    ]
    settings = {"money": MONEY} if now_and_then() else {}
    if now_and_then(0.25):
        price = 8000 if settings else 1
        tables["products"] = [
            {"product": "short", "power_mva": 0.5, "energy_mwh": 0.3, "price": 0.6 * price},
            {"product": "long", "power_mva": 0.3, "energy_mwh": 0.8, "price": 0.9 * price},
        ]
    if now_and_then(0.25):
        settings["risk"] = {"cvar_weight": one_of(0.3, 1), "cvar_level": one_of(0.6, 0.95)}
    mva, mwh = one_of(0.8, 1.5, 3), one_of(0.8, 1.5, 4)
    settings |= _island_rules(seed, rules, tables, places, elements[1:])
    write_case(
        folder,
        switches,
        {
            bus: ({p: int(rng.integers(15, 60)) for p in phases.get(bus, "abc")}, now_and_then(0.6))
            for bus in places
        },
        lines=lines,
        phases=phases,
        pv_kw={bus: int(rng.integers(300)) for bus in some(three_phase, 0, 2)},
        seasons={"day": (rng.uniform(0.5, 1.1, 24).round(2), rng.uniform(0, 1, 24).round(2))},
        hours=24,
        outages=dict.fromkeys(outages, 0.5),
        tables={name: rows for name, rows in tables.items() if rows},
        horizon={"step_minutes": minutes, "steps": steps},
        loads={"q_per_p": one_of(0, 0.484), "cold_load_surge": [0.5, 0.2][: rng.integers(3)]},
        pv={"curtailment": now_and_then(0.5)},
        battery={
            "candidate_buses": sites,
            "soc_start": one_of(0.8, 1),
            "discharge_efficiency": one_of(0.9, 1, 1),
            **dict.fromkeys(("max_power_mva", "power_budget_mva"), mva),
            **dict.fromkeys(("max_energy_mwh", "energy_budget_mwh"), mwh),
        },
        switching={"sync_switches_close_onto_dark": now_and_then(0.5)},
        operation={"load_shedding": now_and_then(0.5), "knows_outage_length": now_and_then(0.5)},
        **settings,
    )
    if now_and_then(0.2):
        owned = {"bus": sites[0], "power_mva": one_of(0.3, 0.6), "energy_mwh": one_of(0.2, 0.9)}
        with (folder / "case.toml").open("a") as file:
            file.write("\n[[battery.owned]]\n" + tomli_w.dumps(owned))
    # Its costs on the first stage cannot be combined with a CVaR.
    return random_creator(seed) if now_and_then(0.25) and "risk" not in settings else None


def _island_rules(seed, rules, tables, buses, elements):
    """Adds to the tables, and returns the settings. Each rule has a random stream of its own."""
    energising, settings = {}, {}

    def add(rng, column, count, low, high):
        for bus in rng.choice(buses, count, replace=False).tolist():
            tables["loads"].setdefault(bus, {})[column] = int(rng.integers(low, high))

    for rule in rules:
        rng = np.random.default_rng([seed, 25, ISLAND_RULES.index(rule)])
        if rule == "inrush":
            add(rng, "transformer_kva", len(buses), 25, 100)
            energising["max_transformer_ratio"] = float(rng.choice([0.2, 0.4]))
        elif rule == "motor":
            add(rng, "motor_start_kva", 2, 80, 300)
        elif rule == "fault_current":
            chosen = rng.choice(elements, 2, replace=False).tolist()
            tables["protection"] = [
                {"element": x, "pickup_a": rng.integers(15, 50)} for x in chosen
            ]
            settings["protection"] = {"enforce": True}
        else:
            energising["max_unbalance"] = float(rng.choice([0.04, 0.08]))
    return settings | ({"energising": energising} if energising else {})


class Bracket(NamedTuple):
    """The optimum lies between these."""

    low: float
    high: float

    def disagreement(self, result):
        """What is impossible about a run's result, if anything. None is a run with no plan."""
        if result is None:
            return "it has no plan, but the extensive form has" if self.high < math.inf else None
        slack = 2e-4 * max(abs(result.objective), 1)
        if result.objective < self.low - slack:
            return "its objective is below the extensive form's bound"
        if result.bound > self.high + slack:
            return "its bound is above a solution of the extensive form"
        return None


def by_extensive_form(folder, creator, seconds, *, careful=False):
    """The whole Pyomo models, joined by mpi-sppy and solved by HiGHS, with nothing of the search.

    With free ratings, droop sharing is relaxed. So the plan found is solved for again, exactly.
    `careful` does without the solver's presolve, which now and then cuts off the optimum.
    """
    solved = partial(_solved, careful=careful)
    case = load_case(folder)
    case = with_creator(case, creator) if creator else case
    whole = Formulation.whole(case)
    low, _, plan = solved(case, whole, seconds, creator and Creator(creator))
    # A creator is given only the whole model. With `effort`, its rules carry over unsoftened.
    whole = whole._replace(detail=replace(whole.detail, effort=bool(creator)))
    high = math.inf
    if plan:
        high = solved(case, whole._replace(space=PlanSpace.only(case, plan)), seconds)[1]
    if case.settings.money and not case.has_sources:
        # The model then asks for a battery, but buying nothing is an answer too.
        nothing = PlanSpace.only(case, sdmgbs.Plan(batteries=(), sync_switches=()))
        bound, value, _ = solved(case, whole._replace(space=nothing), seconds)
        low, high = min(low, bound), min(high, value)
    return Bracket(low, high)


def _solved(case, formulation, seconds, creator=None, *, careful=False):
    """The bound, the value and the plan."""
    models, made = Models(case, formulation, creator), []

    def create(name):
        made.append(models.create(name))
        return made[-1]

    form, solver = create_EF(list(case.bundles), create, suppress_warnings=True), Highs()
    solver.config.load_solution, solver.config.time_limit = False, seconds
    solver.highs_options = {"mip_rel_gap": 2e-4, "threads": 1, **SOUND_OPTIONS}
    solver.highs_options |= WITHOUT_PRESOLVE if careful else {}
    found = solver.solve(form)
    if found.best_feasible_objective is None:
        infeasible = found.termination_condition.name == "infeasible"
        return math.inf if infeasible else -math.inf, math.inf, None
    found.solution_loader.load_vars()
    plan = models.stage.plan(point_of(made[0])[models.stage.columns])
    # The model only puts a price on a missed deadline, but such a solution is no answer.
    levels = (x for x in form.component_objects() if x.local_name == "late_level")
    late = any(pyo.value(x) > 1e-3 for level in levels for x in level.values())
    return found.best_objective_bound, math.inf if late else found.best_feasible_objective, plan
