"""Random circuits: each case against an engine that read the script by itself."""

import os

import numpy as np
import pytest
from importing.generated import FEATURES, Circuit
from support.circuits import differences, hourly_curve, import_script, opendss, twin_solutions

from sdmgbs_decomp.case.folder import load_case

# Each feature alone, and then in random company. Set SDMGBS_CIRCUITS for a longer search.
SEEDS = range(int(os.environ.get("SDMGBS_CIRCUITS", "60")))


def supplied_kva(dss):
    """What the source gives, less the losses in lines, transformers and series reactors."""
    drawn = np.array(dss.Circuit.AllElementLosses()).view(complex)
    names = np.char.lower(dss.Circuit.AllElementNames())
    lossy = ("line.", "transformer.", "autotrans.", "reactor.")
    lost = sum(kva for name, kva in zip(names, drawn, strict=True) if name.startswith(lossy))
    return -complex(*dss.Circuit.TotalPower()) - lost


@pytest.mark.parametrize("seed", SEEDS)
def test_the_case_is_what_the_engine_solves(tmp_path, seed):
    circuit = Circuit(seed, FEATURES[seed : seed + 1])
    imported = import_script(tmp_path, circuit.write(tmp_path))
    case, dss = load_case(imported.folder), opendss(f'redirect "{tmp_path / "engine.dss"}"')
    feeder = case.feeder
    assert not differences(imported)
    assert imported.linear_error_pu < 0.009
    assert case.settings.frequency.nominal_hz == circuit.hz
    assert set(circuit.switches) <= set(feeder.switches)
    assert 1000 * sum(x.sum() for x in feeder.pv_mw.values()) == pytest.approx(circuit.pv_kw)
    assert {name: x.rating_mva for name, x in feeder.generators.items()} == circuit.generators
    assert sorted(x.power_mva for x in case.owned.values()) == sorted(circuit.owned_mva)
    assert not feeder.switched_capacitors
    assert all(x.min_ratio == x.max_ratio for x in feeder.regulators.values())

    load_kva = 1000 * sum((x.demand_mw + 1j * x.demand_mvar).sum() for x in feeder.loads.values())
    level, near = 1.0, 0.005 * abs(load_kva)
    if circuit.shaped:
        dss.Text.Command("set mode=daily stepsize=1h number=1 controlmode=off")
        for level in hourly_curve(case.folder):
            dss.Solution.Solve()
            assert level * load_kva.real == pytest.approx(supplied_kva(dss).real, abs=near)
    else:
        # Capacitors vary with the square of the voltage.
        kvar = 1000 * sum(x.mvar.sum() for x in feeder.capacitors.values())
        assert load_kva - 1j * kvar == pytest.approx(supplied_kva(dss), abs=near + 0.3 * kvar)

    closed = feeder.switches.keys() - circuit.ties
    everything, only_tie = twin_solutions(case, closed, [feeder.grid_tie], level=level)
    volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
    for (name, bus), lit, dark in zip(
        feeder.buses.items(), everything.voltage_pu, only_tie.voltage_pu, strict=True
    ):
        assert bus.block == "grid" or (dark.max() > 0.5) == (bus.block == feeder.block_of("a"))
        for phase in bus.phases if name in circuit.primary else ():
            # A shape in kW says nothing of the kvar, of which the engine then draws none.
            near = 0.01 if circuit.shaped else 2e-4
            exact = volts[f"{name}.{phase + 1}"] * 3**0.5 / 1000 / bus.base_kv
            assert lit[phase] == pytest.approx(exact, abs=near)
