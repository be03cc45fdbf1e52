import sys

import numpy as np
import opendssdirect
from support.commands import run

from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow


def test_linear_voltages_are_close_to_opendss_on_the_reference_feeder():
    case, share = load_case("ieee123"), 0.46
    feeder = case.feeder
    closed = {name: 0 for name in feeder.switches if name != "151-300"}
    drawn = {bus: np.zeros((21, 3), dtype=complex) for bus in feeder.buses}
    for bus, load in feeder.loads.items():
        drawn[bus] += share * load.demand_mw * (1 + 0.484j)
    state = solve_power_flow(
        case, Schedule({}, {}, {}), [list(closed)] * case.most_steps, np.array([*drawn.values()])
    )
    linear = dict(zip(feeder.buses, state.voltage_pu, strict=True))

    script = ["new circuit.c basekv=4.16 bus1=150 r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for branch in [*feeder.lines.values(), *(feeder.switches[name] for name in closed)]:
        nodes = "".join(f".{phase + 1}" for phase in branch.phases)
        z = branch.impedance_ohm[np.ix_(branch.phases, branch.phases)] + 1e-6 * np.eye(
            len(branch.phases)
        )
        r, x, c = (
            " | ".join(" ".join(map(str, row)) for row in m) for m in (z.real, z.imag, 0 * z.real)
        )
        script.append(
            f"new line.{branch.name} phases={len(branch.phases)} bus1={branch.from_bus}{nodes} "
            f"bus2={branch.to_bus}{nodes} rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}] length=1"
        )
    for bus, mva in drawn.items():
        for phase in np.flatnonzero(mva[0]):
            kva = 1000 * mva[0, phase]
            script.append(
                f"new load.{bus}_{phase} phases=1 bus1={bus}.{phase + 1} kv=2.4018 "
                f"kw={kva.real} kvar={kva.imag} vminpu=0.8"
            )
    dss = opendssdirect.NewContext()
    for line in [*script, "set voltagebases=[4.16]", "calcvoltagebases", "solve"]:
        dss.Text.Command(line)
    exact = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    errors = [
        abs(linear[name][0, phase] - exact[f"{name}.{phase + 1}"])
        for name, bus in feeder.buses.items()
        for phase in bus.phases
    ]
    assert min(exact.values()) < 0.96
    assert max(errors) < 0.002


def test_verifying_loads_neither_the_model_nor_its_formulas(solved_demo, tmp_path):
    program = f"""
import sys, sdmgbs_decomp
assert sdmgbs_decomp.verify({str(solved_demo.folder)!r}).passed
print(*sys.modules)
"""
    loaded = run([sys.executable, "-c", program], tmp_path).stdout.split()
    assert "sdmgbs_decomp.verification.power_flow" in loaded
    shared = {"pyomo", "highspy", "mpi4py", "sdmgbs_decomp.model", "sdmgbs_decomp.physics"}
    assert not shared & set(loaded)
