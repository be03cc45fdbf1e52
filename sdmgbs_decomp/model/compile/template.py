"""One compiled Pyomo model that yields the program of any scenario in milliseconds.

The model is built for a stand-in: short steps, curves of 1 and a grid that is back at once. A
scenario scales the levels by its curves, zeroes what its outage and damage rule out, and drops the
steps it has no use for. It is a cache of the stock model alone: what a user's creator adds is read
scenario by scenario.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.extension import Extension
from sdmgbs_decomp.model.compile.program import (
    Columns,
    Layout,
    Program,
    coefficients,
    compile_with_rows,
)
from sdmgbs_decomp.model.compile.repeating import Repeated, repeated, steps_to_build
from sdmgbs_decomp.model.constraints.availability import waits
from sdmgbs_decomp.model.curves import Curves
from sdmgbs_decomp.model.formulation import build_scenario, decisions_of
from sdmgbs_decomp.model.inputs import AT_THE_END, LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.levels import DEFINES_A_LEVEL
from sdmgbs_decomp.model.scope import Detail, PlanSpace

_RATINGS = ("battery_rating", "generator_rating", "grid_rating")


class _Steps(NamedTuple):
    """What all scenarios share that have as many steps, and track power for as many."""

    rows: Columns
    rows_with_effort: Columns
    untracked: Mask


class Template:
    """Its programs minimise the negative of the restored value; investment is left out."""

    def __init__(self, case: Case, space: PlanSpace, detail: Detail) -> None:
        self._extensions: dict[str, Extension] = {}
        self._detail, self._by_steps = detail, dict[tuple[int, int], _Steps]()
        self.data = data = stand_in(case, space, detail, case.most_steps)
        self.decisions = decisions_of(data)
        with PauseGC():
            # A bound on all sitings needs the tighter rows that each step's own peak gives.
            steps = steps_to_build(data) if space.settled else case.most_steps
            model = build_scenario(stand_in(case, space, detail, steps))
            short, constraints = compile_with_rows(model)
            whole = repeated(short, constraints, Layout(model), data.last_steps)
            self.layout, columns = whole.layout, whole.columns
            first_stage = model.plan.component_objects(pyo.Var)
            self.plan = self.layout.columns(*(x.local_name for x in first_stage))
            self.delay = coefficients(model, model.restoration.delay)[columns]
            effort = model.restoration.effort if detail.effort else 0
            self._effort = coefficients(model, effort)[columns]
            lasting = (x for x in model.component_objects(pyo.Var) if x.doc == LASTING)
            self.lasting = np.zeros(len(self.delay), dtype=bool)
            self.lasting[self.layout.columns(*(x.local_name for x in lasting))] = True
            self._split_levels(whole, constraints)
            del model, constraints  # Or the collector would go through them once more.

    def _split_levels(self, model: Repeated, constraints: list[Expr]) -> None:
        """Keep the levels' definitions apart from the rows and costs that use the levels."""
        whole, families = model.program, [x.parent_component() for x in constraints]
        rows, marks = whole.matrix.tocsr(), [x.doc for x in families]
        defines = np.array([mark == DEFINES_A_LEVEL for mark in marks])
        definitions, kept = (np.flatnonzero(x[model.rows]) for x in (defines, ~defines))
        self._levels = self.layout.columns(*(x for x in self.layout.first if x.endswith("_level")))
        others = np.ones(len(whole.cost))
        others[self._levels] = 0
        self._not_levels = without_levels = sparse.diags_array(others)
        self._shapes = -rows[definitions] @ without_levels
        self._terms = rows[definitions][:, self._levels].T.tocsr()
        curve, step = np.full((2, len(constraints)), -1)
        places: dict[str, int] = {}
        for row in (row for row, x in enumerate(marks) if x in (DEFINES_A_LEVEL, AT_THE_END)):
            index = constraints[row].index()
            curve[row] = places.setdefault(index[0], len(places)) if defines[row] else -1
            step[row] = index[-1]
        step = np.where(step[model.rows] < 0, -1, step[model.rows] + model.later)
        self._curves, self._curve_at = (
            list(places),
            (curve[model.rows][definitions], step[definitions]),
        )
        names = {x: x.local_name for x in dict.fromkeys(families)}
        self._families = np.array([names[x] for x in families], dtype=object)[model.rows[kept]]
        self._only_if_last = step[kept]
        self._seldom = np.array([*map(_seldom_binds, constraints)], dtype=bool)[model.rows[kept]]
        self._direct = rows[kept] @ without_levels
        self._through_levels = rows[kept][:, self._levels]
        self._level_cost = whole.cost[self._levels]
        self._whole = replace(
            whole,
            matrix=rows[kept],
            row_lower=whole.row_lower[kept],
            row_upper=whole.row_upper[kept],
            lower=others * whole.lower,
            upper=others * whole.upper,
        )

    def _steps_of(self, scenario: Scenario) -> _Steps:
        clock, steps = self.data.case.clock(scenario), self.layout.steps
        tracked = clock.cleared_step + FEED_DELAY if self._detail.until_grid else clock.steps
        if (key := (clock.steps, min(tracked, clock.steps))) not in self._by_steps:
            late = (steps >= tracked) & ~self.lasting | (steps >= clock.steps)
            # The variables of the second tie-break are the last that the builder adds.
            for_effort = np.zeros(len(late), dtype=bool)
            if self.data.detail.effort:
                for_effort[self.layout.first["output_size.size"] :] = True
            uses = abs(self._whole.matrix)
            apply = np.isin(self._only_if_last, [-1, clock.steps - 1]) & (uses @ late == 0)
            rows = np.flatnonzero(apply & (uses @ for_effort == 0))
            self._by_steps[key] = _Steps(rows, np.flatnonzero(apply), late)
        return self._by_steps[key]

    def _bounds(self, scenario: Scenario) -> tuple[Floats, Floats]:
        late, steps = self._steps_of(scenario).untracked, len(scenario.load_pu)
        lower, upper = self._whole.lower.copy(), self._whole.upper.copy()
        upper[late] = lower[late]
        for name, key, until, most in waits(self.data.with_scenario(scenario, self._detail)):
            if early := self.layout.before(name, key, min(until, steps)):
                columns = slice(early.start, early.stop)
                upper[columns] = np.where(late[columns], 0, upper[columns]).clip(0, most)
                lower[columns] = 0
        return lower, upper

    def program(self, scenario: Scenario, *, effort: bool = False) -> Program:
        """With `effort`, the program has the rows and the cost of the second tie-break."""
        steps = self._steps_of(scenario)
        rows = steps.rows_with_effort if effort else steps.rows
        levels, (lower, upper) = self._scaled_levels(scenario), self._bounds(scenario)
        program = Program(
            matrix=(self._direct[rows] + self._through_levels[rows] @ levels).tocsc(),
            row_lower=self._whole.row_lower[rows],
            row_upper=self._whole.row_upper[rows],
            lower=lower,
            upper=upper,
            cost=self._effort if effort else self._level_cost @ levels,
            integer=self._whole.integer,
        )
        extension = self.extension(scenario)
        return extension.added_to(program, priced=not effort) if extension else program

    def extension(self, scenario: Scenario) -> Extension | None:
        """What a user's creator adds to this scenario. Its rows and columns come last."""
        case, name = self.data.case, scenario.name
        if case.additions and name not in self._extensions:
            untracked = self._steps_of(scenario).untracked
            added, resolve = (
                case.additions.by_scenario[name],
                partial(self.without_levels, scenario),
            )
            self._extensions[name] = Extension(added, self.data, self.layout, untracked, resolve)
        return self._extensions.get(name)

    def cost_without_return(self, scenario: Scenario) -> Floats:
        """The cost if the load of every step counted, as it does in an outage that never ends."""
        cost: Floats = self._level_cost @ self._scaled_levels(scenario, endless=True)
        return cost

    def without_levels(self, scenario: Scenario, rows: sparse.csr_array) -> sparse.csr_array:
        """Further rows, with each level replaced by its definition as in the program's own."""
        width, levels = len(self.delay), rows[:, self._levels] @ self._scaled_levels(scenario)
        return sparse.hstack([rows[:, :width] @ self._not_levels + levels, rows[:, width:]], "csr")

    def _scaled_levels(self, scenario: Scenario, *, endless: bool = False) -> sparse.csr_array:
        own = Curves(self.data.case, scenario, endless=endless)
        scales = np.zeros((len(self._curves), len(self.data.steps)))
        scales[:, : len(scenario.load_pu)] = [own[curve] for curve in self._curves]
        return self._terms @ sparse.diags_array(scales[*self._curve_at]) @ self._shapes

    def through_levels(self, scenario: Scenario, columns: Columns) -> sparse.csr_array:
        """What a unit of each of these levels adds to each stock row of its program."""
        return self._whole.matrix[self._steps_of(scenario).rows][:, columns]

    def stock_rows(self, scenario: Scenario) -> tuple[NDArray[np.object_], Columns]:
        """For each stock row of its program: the constraint's name, and the last step in it."""
        rows = self._steps_of(scenario).rows
        steps = (self._whole.matrix[rows] != 0).multiply(self.layout.steps + 1).max(axis=1)
        return self._families[rows], steps.toarray().ravel() - 1

    def seldom_binding(self, scenario: Scenario) -> Mask:
        """The rows of the program with effort that its optimum is unlikely to need."""
        rows = self._steps_of(scenario).rows_with_effort
        extension = self.extension(scenario)
        return np.pad(self._seldom[rows], (0, extension.row_count if extension else 0))


def stand_in(case: Case, space: PlanSpace, detail: Detail, steps: int) -> Inputs:
    scenario = Scenario("any", 1, 0, np.ones(steps), np.ones(steps))
    return Inputs(case, scenario, space, replace(detail, until_grid=False), True)


def _seldom_binds(constraint: Block) -> bool:
    rating = constraint.parent_component().local_name in _RATINGS
    return rating and constraint.index()[-1] > 1
