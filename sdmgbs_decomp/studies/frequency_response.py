"""An island's answer to a load step, simulated and by the formulas: the paper's Case 1."""

import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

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
) -> Study:
    _check(steps_mw, ratings_mva, gains_pu)
    gains_pu = gains_pu or [controller.droop_gain_pu] * len(ratings_mva)

    def with_gain(gain: float) -> ControllerSettings:
        return controller.model_copy(update={"droop_gain_pu": gain})

    island = Island([(mva, with_gain(k)) for mva, k in zip(ratings_mva, gains_pu, strict=True)])
    # Batteries that differ only in rating and droop answer as one, with their mean droop.
    formulas = frequency_gains(
        with_gain(float(np.average(gains_pu, weights=ratings_mva))), nominal_hz
    )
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
            for seconds, deviation, outputs in zip(
                found.seconds, found.deviation, found.output_mw, strict=True
            )
            for number, mw in enumerate(outputs, start=1)
        ]
    with closing(Destination(out, "frequency", overwrite=overwrite, kind="study")) as destination:
        tables = {"indices": indices, "response": responses}
        return write_study(destination, "frequency", figures, tables)


def _check(
    steps_mw: Sequence[float], ratings_mva: Sequence[float], gains_pu: Sequence[float]
) -> None:
    for flag, values, low in (
        ("--step-mw", steps_mw, -1e6),
        ("--power-mva", ratings_mva, 1e-6),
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
