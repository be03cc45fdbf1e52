import json
import re

import pytest

import sdmgbs_decomp as sdmgbs


def battery(bus, power=1.0, energy=1.0):
    return {"bus": bus, "power_mva": power, "energy_mwh": energy}


@pytest.mark.parametrize(
    ("batteries", "switches", "message"),
    [
        ([], [], "key batteries: a plan needs at least one battery"),
        ([battery("mall")], [], "key batteries[1].bus: the case has no bus 'mall'"),
        ([battery("barn")], [], "bus 'barn' is not a three-phase candidate bus"),
        ([battery("water"), battery("pumps")], ["ridge-east"], "is in one block with"),
        ([battery("water", power=9)], [], "key batteries[1].power_mva: 9 is outside 0.1 to 4"),
        ([battery("water", power=-1)], [], "key batteries[1].power_mva: must be greater than 0"),
        ([battery("water", 1, 3), battery("sub", 1, 3)], ["ridge-east"], "above the budget of 4"),
        ([battery("water"), battery("sub")], ["tie"], "must name 1 besides the grid tie 'tie'"),
        ([battery("water"), battery("sub")], ["x"], "the case has no switch 'x'"),
        ([{"bus": "water", "power_mw": 1}], [], "unknown key; did you mean 'power_mva'"),
    ],
)
def test_a_plan_outside_the_first_stage_is_refused(tmp_path, batteries, switches, message):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps({"format": 1, "batteries": batteries, "sync_switches": switches}))
    with pytest.raises(sdmgbs.InputError, match=f"plan.json.*{re.escape(message)}"):
        sdmgbs.evaluate("demo", path, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1,\n"batteries": [],\n}', "line 2: .*trailing comma"),
        ('{"format": 1,\n// ours\n"batteries": []}', "line 2: .*delete the comment"),
    ],
)
def test_a_slip_in_editing_a_plan_is_named(tmp_path, text, message):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(sdmgbs.InputError, match=message):
        sdmgbs.evaluate("demo", tmp_path / "plan.json", tmp_path / "run")
