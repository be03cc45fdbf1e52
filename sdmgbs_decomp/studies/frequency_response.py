"""An island's answer to a load step, simulated and by the formulas: the paper's Case 1."""

import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.study_folder import Table, write_study
from sdmgbs_decomp.verification.simulation import Island

_MOST = 100
# The response is written until it has settled to about a thousandth.
_SHARE_OF_SETTLING = 0.3


def frequency_response(
    controller: ControllerSettings,
    nominal_hz: float,
    steps_mw: Sequence[float],
    ratings_mva: Sequence[float],
    gains_pu: Sequence[float],
    out: Path | None,
    *,
    overwrite: bool,
    generators: Sequence[Generator] = (),
) -> Study:
    """The generators are numbered after the batteries."""
    _check(steps_mw, ratings_mva, gains_pu, has_generators=bool(generators))
    gains_pu = gains_pu or [controller.droop_gain_pu] * len(ratings_mva)

    def with_gain(gain: float) -> ControllerSettings:
        return controller.model_copy(update={"droop_gain_pu": gain})

    sources = [(mva, with_gain(k)) for mva, k in zip(ratings_mva, gains_pu, strict=True)]
    sources += [(x.rating_mva, x.controller) for x in generators]
    names = dict(enumerate((x.name for x in generators), start=len(ratings_mva) + 1))
    island, ratings_mva = Island(sources), [mva for mva, _ in sources]
    # Sources that differ only in rating, inertia and droop answer as one with their means.
    means = {
        key: float(np.average([getattr(x, key) for _, x in sources], weights=ratings_mva))
        for key in ("inertia_s", "droop_gain_pu")
    }
    formulas = frequency_gains(controller.model_copy(update=means), nominal_hz)
    indices: Table = []
    responses: Table = []
    figures = {}
    for step_mw in steps_mw:
        simulated = nominal_hz * np.array(island.indices(step_mw))
        analytic = np.array([formulas.rocof_hz_per_s, formulas.nadir_hz, formulas.qss_hz])
        analytic *= -step_mw / sum(ratings_mva)
        for name, base, own, other in zip(
            ("rocof_hz_per_s", "nadir_hz", "qss_hz"),
            (0, nominal_hz, nominal_hz),
            simulated,
            analytic,
            strict=True,
        ):
            indices.append(
                {
                    "step_mw": step_mw,
                    "index": name,
                    "simulated": base + own,
                    "analytic": base + other,
                }
            )
            if step_mw == max(steps_mw, key=abs):
                figures[name] = base + own
        found = island.respond(step_mw, 0, _SHARE_OF_SETTLING * island.settling_seconds)
        responses += [
            {"step_mw": step_mw, "seconds": seconds, "battery": number}
            | {"frequency_hz": nominal_hz * (1 + deviation), "output_mw": mw}
            | ({"generator": names.get(number)} if names else {})
            for seconds, deviation, outputs in zip(
                found.seconds, found.deviation, found.output_mw, strict=True
            )
            for number, mw in enumerate(outputs, start=1)
        ]
    with closing(Destination(out, "frequency", overwrite=overwrite, kind="study")) as destination:
        tables = {"indices": indices, "response": responses}
        return write_study(destination, "frequency", figures, tables)


def named_generators(case: Case | None, names: Sequence[str]) -> list[Generator]:
    """Those that are to share the step."""
    if case is None and names:
        raise bad_input("--generator", "", "needs --case, whose generators.csv has it")
    known, found = case.feeder.generators if case else {}, list[Generator]()
    for given in names:
        if (name := Names(known).find(given)) is None:
            cause = f"'{given}' is not in the case's generators.csv{Names(known).hint(given)}"
            raise bad_input("--generator", "", cause)
        if not known[name].grid_forming:
            cause = f"'{name}' is not grid-forming, so it takes no part of a load step"
            raise bad_input("--generator", "", cause)
        if known[name] in found:
            raise bad_input("--generator", "", f"'{name}' is given twice")
        found.append(known[name])
    return found


def _check(
    steps_mw: Sequence[float],
    ratings_mva: Sequence[float],
    gains_pu: Sequence[float],
    *,
    has_generators: bool,
) -> None:
    for flag, values, low in (
        ("--step-mw", steps_mw, -1e6),
        ("--power-mva", ratings_mva or [1] * has_generators, 1e-6),
        ("--droop-gain", gains_pu or [1], 1e-6),
    ):
        if not 1 <= len(values) <= _MOST:
            raise bad_input(flag, "", f"must be given 1 to {_MOST} times")
        for value in values:
            if math.isnan(value) or not low <= value <= 1e6:
                raise bad_input(flag, "", f"must be from {low:g} to 1e+06, not {value:g}")
    if gains_pu and len(gains_pu) != len(ratings_mva):
        raise bad_input(
            "--droop-gain", "", "must be given once for each --power-mva, or not at all"
        )
