"""What a trunk leaves for the branches that part from it."""

from support.feeders import BOTH_RULES, write_case
from support.jobs import job_for

from sdmgbs_decomp.algorithms.schedules.evaluation import schedule
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.inputs import Pickup


def test_a_load_that_comes_on_late_does_not_keep_a_branch_from_dropping_its_block(tmp_path):
    """Of 13 loads, each stays on through its surge. The branch drops their block at the return."""
    loads = {"a": (100, True), "b": (50, True)} | {f"n{x}": (1, False) for x in range(13)}
    folder = write_case(
        tmp_path / "case",
        [("grid", "a", "tie"), ("a", "b", "s")],
        loads,
        [("b", f"n{x}", 0.1) for x in range(13)],
        outages={120: 0.5, 600: 0.5},
        operation=BOTH_RULES,
        loads={"cold_load_surge": [0.3, 0.2, 0.1]},
    )
    case = load_case(folder)
    (bundle,) = case.bundles.values()
    (branch,), (a, b) = bundle.branches, map(case.feeder.block_of, "ab")

    def start(far):
        switching = {"online": {a: (0,)}, "block_live": {a: (0,), b: far}}
        return WarmStart(Decisions(switching | {"picked_up": {Pickup("s", a, b): far}}))

    plan = Plan(batteries=(Battery(bus="a", power_mva=2, energy_mwh=5),))
    starts = {bundle.name: start((1,)), branch.name: start((1, 3))}
    found = schedule(job_for(case), plan, 1e-3, [bundle.name], starts)
    assert found[branch.name].decisions.live[b] == (1, 3)
    assert found[bundle.name].decisions["load_on"]["n0"] == (3,)
