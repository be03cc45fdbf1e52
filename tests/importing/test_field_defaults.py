"""What an import assumes about switches, transformers and the hour of a blackout."""

import numpy as np
import pytest
from support.circuits import HEAD, import_script

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

SCRIPT = """new line.bc bus1=b bus2=c linecode=three
new load.houses bus1=c kw=90
new line.s bus1=c bus2=d switch=yes
new load.plant bus1=d kw=80
new line.ce bus1=c bus2=e linecode=three
new transformer.can phases=1 buses=[e.2 low.1] kvs=[7.2 0.24] kvas=[50 50] xhl=2
new line.main phases=1 bus1=low.1 bus2=shop.1 switch=yes
new load.shop phases=1 bus1=shop.1 kv=0.24 kw=20
new transformer.step buses=[c f] kvs=[12.47 4.16] kvas=[900 900] xhl=4
new load.mill bus1=f kv=4.16 kw=70
new transformer.idle buses=[b spare] kvs=[12.47 0.48] kvas=[150 150] xhl=2
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(import_script(tmp_path_factory.mktemp("field"), HEAD + SCRIPT).folder)


def test_only_a_load_behind_a_switch_of_its_own_can_be_held_back(case):
    assert case.format == 2
    assert {bus for bus, x in case.feeder.loads.items() if x.switchable} == {"d", "e"}


def test_the_flag_lets_every_load_be_held_back(tmp_path):
    (script := tmp_path / "feeder.dss").write_text(HEAD + SCRIPT)
    imported = sdmgbs.import_opendss(script, tmp_path / "case", switchable_loads=True)
    assert all(x.switchable for x in load_case(imported.folder).feeder.loads.values())


def test_each_transformer_counts_once_on_the_phases_that_feed_it(case):
    kva = {bus: (1000 * x).round(6).tolist() for bus, x in case.feeder.transformer_mva.items()}
    assert kva == {"b": [50] * 3, "e": [0, 50, 0], "f": [300] * 3}


def test_blackouts_begin_all_round_the_day_and_at_the_evening_peak(case):
    starts = {x.day: x.start for x in case.scenarios.values()}
    assert (len(case.scenarios), len(case.bundles)) == (12, 4)
    assert np.diff(sorted(starts.values())).tolist() == [360] * 3
    peak = max(case.scenarios.values(), key=lambda x: x.load_pu[0])
    assert (peak.start, peak.load_pu[0]) == (18 * 60, 1)


def test_a_block_that_even_the_grid_cannot_pick_up_whole_is_restored_in_parts(tmp_path, caplog):
    far = "new line.far bus1=b bus2=c linecode=three length=20 units=km\n"
    far += "".join(
        f"new line.to{n} bus1=c bus2=c{n} linecode=three length=0.1 units=km\n" for n in range(4)
    )
    far += "".join(f"new load.c{n} bus1=c{n} kv=12.47 kw=350\n" for n in range(4))
    case = load_case(import_script(tmp_path, HEAD + far).folder)
    assert not any(x.with_block for x in case.feeder.loads.values() if not x.critical)
    assert "although the circuit has no switches for them: B1." in caplog.text
