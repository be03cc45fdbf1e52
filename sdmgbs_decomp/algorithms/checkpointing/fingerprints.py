"""Digests of the programs behind a bound, by which a checkpoint knows that it is for this model."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint, Position
from sdmgbs_decomp.algorithms.master import FirstStage, most_value
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import BOUNDING, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.physics.rating import rating_polygon, rating_sides

# Each is dearer to work out than the one before, and is stored only once a bound rests on it.
VALUE, RELAXED, WHOLE = "value", "relaxed", "whole"
_MOST_SCENARIOS = 16


def fingerprint(case: Case, kind: str, build: Callable[[PlanSpace, Detail], Template]) -> str:
    digest = hashlib.sha256()

    def add(arrays: Iterable[object]) -> None:
        for array in arrays:
            digest.update((np.round(np.asarray(array, dtype=float), 9) + 0.0).tobytes())

    if kind == VALUE:
        add([[most_value(case, name) for name in case.scenarios]])
        digest.update(repr(case.additions and case.additions.by_scenario).encode())
        return digest.hexdigest()
    space, detail = PlanSpace.every_block(case), BOUNDING
    if kind == WHOLE:
        # Two sites bring in every rule, and all of them would take many seconds.
        few = dict(list(space.sites.items())[:2])
        space, detail = replace(space, sites=few), Detail(lazy_limits=LazyLimits())
    template, scenarios = build(space, detail), list(case.scenarios.values())
    sample = scenarios[:: max(len(scenarios) // _MOST_SCENARIOS, 1)]
    for x in (FirstStage(case, space).program, *map(template.program, sample)):
        matrix = x.matrix.sorted_indices()
        add((matrix.indptr, matrix.indices, matrix.data, x.row_lower, x.row_upper))
        add((x.lower, x.upper, x.cost, x.integer))
    return digest.hexdigest()


def same_model(case: Case, stored: dict[str, str]) -> bool:
    if not stored:
        # Those without fingerprints valued money to the horizon, had no creators, and took the
        # rating polygon from loads.q_per_p.
        same_polygon = rating_polygon(case) == rating_sides(case.settings.loads.q_per_p)
        return same_polygon and not (case.settings.money or case.additions)
    return all(
        fingerprint(case, kind, lambda *scope: Template(case, *scope)) == digest
        for kind, digest in stored.items()
    )


def without_proofs(saved: Checkpoint) -> Checkpoint:
    """Its plan is evaluated again, and all that was proven is dropped."""
    kept = replace(saved, position=Position(), cuts=(), history=(), fingerprints={})
    return replace(kept, best=None, baseline=None, bound=-np.inf, doubtful=saved.best)
