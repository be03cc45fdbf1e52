"""Digests of the programs behind a bound, by which a checkpoint knows that it is for this model."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint, Position
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.master import most_value
from sdmgbs_decomp.algorithms.problem.relaxations import levels
from sdmgbs_decomp.algorithms.problem.risk import bundle_risk
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BOUNDING, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.physics.rating import rating_polygon, rating_sides

# Each is dearer to work out than the one before, and is stored only once a bound rests on it.
VALUE, POOLED, RELAXED, WHOLE = "value", "pooled", "relaxed", "whole"
UNKNOWN = "unknown"  # In place of a digest that the run ended too soon for.
_MOST_SCENARIOS = 16

T = TypeVar("T")
Build = Callable[[PlanSpace, Detail], Template]


def fingerprint(case: Case, kind: str, build: Build) -> str:
    digest = hashlib.sha256()

    def add(arrays: Iterable[object]) -> None:
        for array in arrays:
            digest.update((np.round(np.asarray(array, dtype=float), 9) + 0.0).tobytes())

    if kind == VALUE:
        add([[most_value(case, name) for name in case.scenarios]])
        digest.update(repr(case.additions and case.additions.by_scenario).encode())
        return digest.hexdigest()
    for x in _programs(case, kind, build):
        matrix = x.matrix.sorted_indices()
        add((matrix.indptr, matrix.indices, matrix.data, x.row_lower, x.row_upper))
        add((x.lower, x.upper, x.cost, x.integer))
    return digest.hexdigest()


def _programs(case: Case, kind: str, build: Build) -> list[Program]:
    space, detail = PlanSpace.every_block(case), BOUNDING
    if kind == POOLED:
        shares = bundle_risk(case).shares
        return [pooled(case, space, x, shares(x)).program for x in _sample(case.bundles)]
    if kind == WHOLE:
        # Two sites bring in every rule, and all of them would take many seconds.
        few = dict(list(space.sites.items())[:2])
        space, detail = replace(space, sites=few), Detail(lazy_limits=LazyLimits())
    template = build(space, detail)
    return [FirstStage(case, space).program, *map(template.program, _sample(case.scenarios))]


def _sample(named: dict[str, T]) -> list[T]:
    return list(named.values())[:: max(len(named) // _MOST_SCENARIOS, 1)]


def same_model(case: Case, stored: dict[str, str]) -> bool:
    if not stored:
        # Those without fingerprints valued money to the horizon, had no creators, and took the
        # rating polygon from loads.q_per_p.
        same_polygon = rating_polygon(case) == rating_sides(case.settings.loads.q_per_p)
        return same_polygon and not (case.settings.money or case.additions)
    return UNKNOWN not in stored.values() and all(
        fingerprint(case, kind, lambda *scope: Template(case, *scope)) == digest
        for kind, digest in stored.items()
    )


def with_todays_level(case: Case, position: Position, stored: dict[str, str]) -> Position:
    """A checkpoint with no digest of the pooled relaxation has counted the coarse one as first."""
    if POOLED in stored or not position.relaxed:
        return position
    return replace(position, relaxed=replace(position.relaxed, level=len(levels(case)) - 1))


def without_proofs(saved: Checkpoint) -> Checkpoint:
    """Its plan is evaluated again, and all that was proven is dropped."""
    kept = replace(saved, position=Position(), cuts=(), history=(), fingerprints={})
    kept = replace(kept, iterations=0, method_bound=-np.inf, steps=())
    return replace(kept, best=None, baseline=None, bound=-np.inf, doubtful=saved.best)
