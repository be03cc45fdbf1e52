"""Long work that a time limit or a signal ends. Rows are counted, and no speed is assumed."""

import itertools
import sys
import time

import pyomo.environ as pyo
import pytest
from support.commands import mpiexec, run, wait_for
from support.feeders import TOWN, write_case
from support.jobs import job_for

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp import stopping
from sdmgbs_decomp.algorithms.engine import tracker
from sdmgbs_decomp.algorithms.run import missed_deadlines
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.model.compile.program import compile_model
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import COARSE, LUMPED, PlanSpace
from sdmgbs_decomp.model.stoppable import StoppableBlock, StoppableModel
from sdmgbs_decomp.parallel.deadline import attempt
from sdmgbs_decomp.parallel.interruption import request

ROWS = 10 * stopping.BATCH


def endless(*_, **__):
    wait_for(stopping.check, 60)


def signalled(*_, **__):
    request()
    endless()


def long_family(made):
    model = StoppableModel()
    model.stage = m = StoppableBlock()
    m.x = pyo.Var(range(ROWS), bounds=(0, 2))
    m.rows = pyo.Constraint(range(ROWS), rule=lambda m, n: made.append(n) or m.x[n] <= 1)
    model.cost = pyo.Objective(expr=m.x[0])
    return model


def test_a_family_of_rows_is_left_in_the_middle_and_in_silence(caplog):
    made = []
    assert attempt(lambda: long_family(made), lambda: len(made) > 10, grace=0) is None
    assert len(made) <= stopping.BATCH
    assert not caplog.records


def test_the_compiler_looks_at_the_clock_between_rows():
    model, looks = long_family([]), itertools.count()
    with stopping.watched_by(lambda: next(looks) < 0):
        assert compile_model(model).matrix.shape == (ROWS, ROWS)
    # Once through the variables, and once through the rows.
    assert next(looks) >= 2 * ROWS / stopping.BATCH


def test_a_template_given_up_anywhere_leaves_no_trace(tmp_path):
    case = load_case(write_case(tmp_path / "case", *TOWN))
    scope, job = (PlanSpace.every_block(case), LUMPED), job_for(case)
    for allowed in itertools.count(0, 9):
        looks = itertools.count(-allowed)
        found = attempt(lambda: job.template(*scope), lambda looks=looks: next(looks) >= 0, 0)
        if found:
            break
    assert allowed > 50
    scenario = next(iter(case.scenarios.values()))
    difference = found.program(scenario).matrix - Template(case, *scope).program(scenario).matrix
    assert not difference.count_nonzero()


def test_a_rank_that_gives_up_still_meets_the_others(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 0.25, 120: 0.25, 180: 0.5})
    program = f"""
import pathlib, time
from mpi4py import MPI
from sdmgbs_decomp import stopping
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.parallel.workload import Workload
comm = Communicator(MPI.COMM_WORLD)
deadline = Deadline(comm)
def work(bundle):
    while comm.rank:
        deadline.at = 0
        stopping.check()
        time.sleep(0.01)
    return True
done = Workload(load_case(pathlib.Path({str(case)!r})).bundles, comm, deadline).for_each(work)
seen = comm.gather((sorted(done), deadline.has_passed()))
if comm.leads:
    print(seen)
"""
    done = run([*mpiexec(2), sys.executable, "-c", program], tmp_path)
    assert done.stdout.strip() == str([(["day_180", "day_60"], True)] * 2), done.stderr


def test_a_signal_ends_a_run_whose_model_is_never_built(tmp_path, monkeypatch):
    monkeypatch.setattr(Template, "__init__", signalled)
    with pytest.raises(NoPlanError, match="interrupted"):
        sdmgbs.solve(write_case(tmp_path / "case", *TOWN), tmp_path / "run")


@pytest.mark.parametrize(
    ("builder", "options"),
    [
        ("scenario_set.ScenarioSet.program", {}),
        ("extensive_form.stacked", {"method": "ef"}),
        ("plain.models.Models.create", {"method": "ph", "plain": True}),
    ],
)
def test_a_method_that_is_still_building_leaves_the_plan(
    tmp_path, monkeypatch, solved_demo, builder, options
):
    monkeypatch.setattr(f"sdmgbs_decomp.algorithms.methods.{builder}", signalled)
    result = sdmgbs.solve("demo", tmp_path / "run", gap=1e-4, from_plan=solved_demo.plan, **options)
    assert result.status == "interrupted"
    assert result.bound <= solved_demo.objective


def test_a_signal_ends_a_creator_that_is_still_building(tmp_path):
    with pytest.raises(NoPlanError, match=r"interrupted before .* had built every scenario"):
        sdmgbs.solve("demo", tmp_path / "run", scenario_creator=signalled)


def test_a_missed_deadline_is_explained_only_while_there_is_time(tmp_path, monkeypatch):
    job = job_for(case := load_case(write_case(tmp_path / "case", *TOWN)))
    question = job, (case, None), next(iter(case.scenarios.values())), COARSE
    job.deadline.at = time.monotonic() + 0.5
    monkeypatch.setattr(Template, "__init__", endless)
    assert missed_deadlines._possible(*question) is None


def test_a_checkpoint_without_time_for_its_fingerprint_keeps_the_plan(
    tmp_path, monkeypatch, caplog
):
    case = write_case(tmp_path / "case", *TOWN)
    with monkeypatch.context() as patch:
        patch.setattr(tracker, "fingerprint", signalled)
        first = sdmgbs.solve(case, tmp_path / "run", report=False)
    again = sdmgbs.solve(case, tmp_path / "run", report=False, resume=True)
    assert "had no time to record its model" in caplog.text
    assert (again.status, again.objective <= first.objective + 1e-6) == ("gap_reached", True)
