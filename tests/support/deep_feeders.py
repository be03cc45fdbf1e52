"""Seeded feeders with chains of blocks and enough steps for all that follows the grid's return."""

import numpy as np
import pyomo.environ as pyo
from support.feeders import MONEY, storms, write_case
from support.jobs import job_for
from support.own_rules import creator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.run.user_model import with_additions
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.creators import Creator


def with_creator(case, function):
    return with_additions(job_for(case).comm, case, Creator(function))


def deep_case(folder, seed, *, stormy):
    """A case and a plan. If `stormy`, damage, generators, deadlines and a creator are mixed in."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def some(choices, least, most):
        return rng.choice(choices, rng.integers(least, most + 1), replace=False).tolist()

    buses = [f"b{n}" for n in range(rng.integers(3, 6 if stormy else 9))]
    switches = [("grid", "b0", "tie")]
    switches += [(buses[max(n - one_of(1, 1, 2), 0)], x, f"s{n}") for n, x in enumerate(buses) if n]
    switches += [(*some(buses, 2, 2), "loop")] * one_of(0, 0, 1)
    lines = [(bus, f"{bus}x", 0) for bus in some(buses, 2, 2)]
    places = [*buses, *(far for _, far, _ in lines)]
    block = {bus: bus.removesuffix("x") for bus in places}
    sites = list({block[bus]: bus for bus in some(places, 3, 3)}.values())
    outages = one_of(0, 15, 30), one_of(45, 60, 300)
    tables, generators = {}, []
    if stormy:
        elements = [*(name for *_, name in switches), *(f"{a}-{b}" for a, b, _ in lines * 2)]
        broken = {x: one_of(0, 15, 45, 75, 90, 105, 120, "") for x in some(elements, 0, 3)}
        tables = storms(*((minutes, 0.5, broken) for minutes in outages))
        for row in (*tables["scenario_set"], *tables["damage"]):
            row["damage"] = "storm" * bool(broken)
        tables["damage"] = tables["damage"][: len(broken)]
        tables["lines"] = {f"{a}-{b}": {"fuse": one_of("yes", "yes", "no")} for a, b, _ in lines}
        tables["loads"] = {bus: {"weight": one_of(0.5, 4, 25)} for bus in some(places, 0, 2)}
        for bus in some(places, 0, 2) * one_of(0, 1):
            tables["loads"][bus] = {"restore_within_minutes": one_of(15, 45, 120)}
        tables["generators"] = generators = [
            {
                "generator": f"g{n}",
                "bus": one_of(*places, *sites),
                "grid_forming": forms,
                "rating_mva": one_of(0.2, 0.5, 1) if forms else one_of(0.1, 0.4),
                "fuel_litres": one_of("", 30, 100),
                "litres_per_kwh": 0.25,
                "idle_litres_per_hour": one_of(0, 10),
                "min_load_share": one_of(0, 0.2, 0.6),
                "start_minutes": one_of(0, 0, 15, 45, 120),
                "droop_gain_pu": one_of(39, 89, 139) if forms else "",
                "inertia_s": one_of(2, 4, 8) if forms else "",
            }
            for n in range(one_of(0, 1, 1, 2, 3))
            for forms in [one_of(True, True, False)]
        ]
    long_steps = {"steps": None, "long_step_minutes": 60, "restoration_steps": 4}
    folder = write_case(
        folder,
        switches,
        {bus: (int(rng.integers(20, 200)), bool(rng.random() < 0.65)) for bus in places},
        lines=lines,
        pv_kw={bus: int(rng.integers(400)) for bus in some(places, 0, 2)},
        seasons={"day": (rng.uniform(0.5, 1.1, 24), rng.uniform(0, 1, 24))},
        hours=24,
        outages=dict.fromkeys(outages, 0.5),
        tables={name: rows for name, rows in tables.items() if rows},
        horizon={"step_minutes": 15} | one_of({"steps": 11}, {"steps": 11}, long_steps),
        loads={"cold_load_surge": rng.uniform(0, 0.8, rng.integers(4)).tolist()},
        pv={"curtailment": one_of(True, False)},
        battery={
            "candidate_buses": sites,
            "soc_start": one_of(0.6, 0.9, 1),
            "discharge_efficiency": one_of(0.9, 1, 1),
        },
        switching={"sync_switches_close_onto_dark": one_of(True, False)},
        operation={"load_shedding": bool(seed % 2), "knows_outage_length": one_of(True, False)},
        **one_of({}, {}, {"money": MONEY}),
    )
    case = load_case(folder)
    if stormy and one_of(True, False, False):
        case = with_creator(case, random_creator(seed))
    chosen = some(sites, int(not generators), len(sites))
    roots = {block[bus] for bus in (*chosen, *(x["bus"] for x in generators if x["grid_forming"]))}
    batteries = [
        sdmgbs.Battery(bus=x, power_mva=rng.uniform(0.2, 1.2), energy_mwh=rng.uniform(0.1, 1))
        for x in chosen
    ]
    count = max(len(roots) - 1, 0)
    upgraded = some([name for *_, name in switches[1:]], count, count)
    return case, sdmgbs.Plan(batteries=batteries, sync_switches=upgraded)


def random_creator(seed):
    """Rules and costs, up and down, on each variable that the pooled relaxation ties in."""

    @creator
    def mixed(model, plan, m, scenario):
        rng, m.own = np.random.default_rng(seed), pyo.ConstraintList()
        names = "block_live", "load_on", "started", "output_mw", "stored_energy_mwh"
        names += "generator_on", "follower_on", "generator_output_mw"
        for variable in (plan.built, plan.energy_mwh, *map(m.component, names)):
            members = [x for x in variable.values() if x.lb != x.ub and rng.random() < 0.6]
            if members and rng.random() < 0.6:
                model.cost.expr += sum(rng.uniform(-0.3, 0.6) * x for x in members)
            if members and variable.parent_block() is m and rng.random() < 0.3:
                m.own.add(sum(members) <= rng.uniform(0, 0.3) * len(members))
        m.peak = pyo.Var()
        for t in range(scenario.steps):
            m.own.add(m.peak >= sum(m.output_mw[bus, t] for bus in plan.built))
        model.cost.expr += rng.uniform(0, 3) * m.peak + 1

    return mixed
