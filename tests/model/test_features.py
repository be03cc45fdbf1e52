"""Every field of a case is classified, and a relaxation is used only if it covers the case."""

import dataclasses
from itertools import pairwise
from typing import get_args

import pytest
from pydantic import BaseModel
from support import own_rules
from support.deep_feeders import with_creator
from support.feeders import BOTH_RULES, MONEY, TOWN, storms, write_case
from support.storm_cases import catalogue, generator

from sdmgbs_decomp.algorithms.problem import relaxations
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels
from sdmgbs_decomp.case import additions
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.model.features import Feature, features

# A new field goes into one of three groups. Unless it is plain that it only restricts, or is not
# part of the problem, give it a `Feature`, and check each row of the relaxations that name that.

# It allows more than the paper's problem does, or changes its cost.
LOOSENING = {
    Feature.LOAD_SHEDDING: "OperationSettings: load_shedding max_interruptions;"
    "OperationSettings: interruptions_per_day",
    Feature.NO_FORESIGHT: "OperationSettings: knows_outage_length",
    Feature.SECONDARY_CONTROL: "OperationSettings: secondary_control",
    Feature.LONG_STEPS: """HorizonSettings: long_step_minutes restoration_steps;
        Timing: outage_edges restoration_steps""",
    Feature.CURTAILMENT: "PvSettings: curtailment",
    Feature.SYNC_SWITCHES_PICK_UP: "SwitchingSettings: sync_switches_close_onto_dark",
    Feature.BATTERY_LOSSES: "BatterySettings: charge_efficiency discharge_efficiency",
    Feature.OWNED_BATTERIES: """Case: owned; BatterySettings: owned;
        Battery: bus power_mva energy_mwh""",
    Feature.CATALOGUE: """Case: products; Battery: product units;
        Product: name power_mva energy_mwh price units""",
    Feature.MONEY: """Settings: money; MoneySettings: life_years discount_rate outages_per_year
        currency price_per_site price_per_kva price_per_kwh price_per_sync_switch capital_budget
        critical_lost_load_per_kwh non_critical_lost_load_per_kwh""",
    Feature.WORTHLESS_SURGE: "Case: surge_is_worthless",
    Feature.RISK: "Settings: risk; RiskSettings: cvar_weight cvar_level",
    Feature.CAPACITORS: "Feeder: capacitors; Capacitor: name bus mvar switched",
    Feature.SHUNTS: "Feeder: shunt_mva",
    Feature.REGULATORS: """Feeder: regulators;
        Regulator: name line phases min_ratio max_ratio tap_step""",
    Feature.THREE_WIRE_GRID: "GridSettings: three_wire",
    Feature.DAMAGE: """Case: patterns; Scenario: damage; Feeder: lateral_of; Branch: fuse;
        Damage: name elements switches blocks fuses buses""",
    Feature.FORMING_GENERATORS: "Generator: grid_forming controller",
    Feature.FOLLOWING_GENERATORS: """Feeder: generators; Generator: name bus rating_mva fuel_litres
        litres_per_kwh idle_litres_per_hour min_load_share start_minutes""",
    Feature.DEADLINES: "Load: restore_within_minutes",
    Feature.CREATORS_RULES: """Case: additions; Additions: source by_scenario seconds;
        Added: variables rules""",
    Feature.CREATORS_COST: "Added: cost constant least most",
}
# It can only rule schedules out, so a relaxation may ignore it.
RESTRICTING = """Branch: impedance_ohm limit_mw limit_mvar; Bus: base_kv;
    NetworkSettings: base_kv voltage_min_pu voltage_max_pu voltage_margin_pu;
    GridSettings: rating_mva voltage_pu; Settings: energising protection;
    EnergisingSettings: max_transformer_ratio overload_pu max_unbalance;
    ProtectionSettings: enforce margin; Feeder: transformer_mva pickup_a; Load: motor_start_mva;
    BatterySettings: fault_current_pu; Generator: fault_current_pu;
    FrequencySettings: min_hz max_hz qss_max_hz nadir_min_hz nadir_max_hz;
    SwitchingSettings: sync_frequency_tolerance_hz sync_voltage_tolerance_pu"""
# It is data of the paper's problem, which every relaxation reads, or no part of the problem.
NEUTRAL = """Case: folder settings feeder scenarios timing candidate_buses files seasons outages
        days ignored format;
    Feeder: buses lines switches loads pv_mw grid_tie grid_bus switches_without_line out_of_service
        switch_on;
    Bus: name phases block position; OutOfService: lines switches buses;
    Branch: name from_bus to_bus phases length_km failure_probability repair_minutes;
    Load: bus demand_mw demand_mvar drawn_mva critical weight name customers switchable;
    Scenario: name probability outage_minutes load_pu pv_pu start day; Timing: step_minutes steps;
    Settings: network grid horizon battery operation controller frequency switching loads pv
        objective;
    NetworkSettings: loss_allowance reactive_loss_allowance; GridSettings: bus;
    HorizonSettings: start steps step_minutes;
    BatterySettings: min_power_mva max_power_mva min_energy_mwh max_energy_mwh power_budget_mva
        energy_budget_mwh soc_min soc_max soc_start candidate_buses excluded_buses;
    ControllerSettings: inertia_s pll_time_s damping_pu droop_gain_pu;
    FrequencySettings: nominal_hz qss_min_hz rocof_max_hz_per_s;
    LoadSettings: q_per_p cold_load_surge switchable; PvSettings: q_per_p;
    ObjectiveSettings: price_per_battery price_per_mva price_per_mwh critical_weight
        non_critical_weight value_per_weighted_mwh"""


def fields_within(kind):
    """Of a type and all that it holds, apart from days and the terms of a creator's rules."""
    own = {}
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        own = {name: x.annotation for name, x in kind.model_fields.items()}
    elif isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__name__ != "Day":
        own = {x.name: x.type for x in dataclasses.fields(kind)}
    elif kind is additions.Added:
        own = dict.fromkeys(kind._fields)
    inner = (fields_within(x) for x in (*own.values(), *get_args(kind)))
    return {f"{kind.__name__}.{name}" for name in own}.union(*inner)


def test_every_field_of_a_case_has_been_classified():
    groups = ";".join([*LOOSENING.values(), RESTRICTING, NEUTRAL]).split(";")
    classified = [f"{x.split(':')[0].strip()}.{name}" for x in groups for name in x.split()[1:]]
    assert sorted(classified) == sorted(fields_within(Case))
    assert LOOSENING.keys() == {*Feature}


ALONE = {
    Feature.LOAD_SHEDDING: {"operation": {"load_shedding": True}},
    Feature.NO_FORESIGHT: {"operation": {"knows_outage_length": False}},
    Feature.LONG_STEPS: {"horizon": {"steps": None, "long_step_minutes": 120}, "hours": 24},
    Feature.SECONDARY_CONTROL: {"operation": {"secondary_control": True}},
    Feature.CURTAILMENT: {"pv": {"curtailment": True}},
    Feature.SYNC_SWITCHES_PICK_UP: {"switching": {"sync_switches_close_onto_dark": True}},
    Feature.BATTERY_LOSSES: {"battery": {"charge_efficiency": 0.9}},
    Feature.CATALOGUE: {"tables": catalogue(small=(1, 1, 1))},
    Feature.MONEY: {"money": MONEY},
    Feature.RISK: {"risk": {"cvar_weight": 1}},
    Feature.CAPACITORS: {"capacitors": [("c", "a", "abc", 50, "no")]},
    Feature.SHUNTS: {"shunts": [("a", "a", 1, 1)]},
    Feature.THREE_WIRE_GRID: {"grid": {"three_wire": True}},
    Feature.DAMAGE: {"tables": storms((60, 1, {"grid-a": 120}))},
    Feature.FORMING_GENERATORS: {"tables": generator("a")},
    Feature.FOLLOWING_GENERATORS: {"tables": generator("a", grid_forming="no")},
    Feature.DEADLINES: {"tables": {"loads": {"a": {"restore_within_minutes": 60}}}},
}


@pytest.mark.parametrize("feature", ALONE)
def test_a_feature_is_found_and_rules_out_what_does_not_cover_it(tmp_path, monkeypatch, feature):
    case = load_case(write_case(tmp_path / "case", *TOWN, **ALONE[feature]))
    assert (features(case), levels(case)) == ({feature}, (Level.POOLED, Level.COARSE))
    monkeypatch.setitem(relaxations._COVERS, Level.POOLED, {*Feature} - {feature})
    assert levels(case) == (Level.COARSE,)
    monkeypatch.setitem(relaxations._COVERS, Level.COARSE, {*Feature} - {feature})
    with pytest.raises(NotImplementedError, match=f"no relaxation covers {feature.name}"):
        levels(case)


def test_a_creator_has_only_the_features_that_it_uses(tmp_path):
    case = load_case(write_case(tmp_path / "case", *TOWN))
    assert not features(with_creator(case, own_rules.creator(lambda *_: None)))
    used = features(with_creator(case, own_rules.unbounded_helper))
    assert used == {Feature.CREATORS_RULES, Feature.CREATORS_COST}


def test_a_large_case_keeps_the_coarse_relaxation_for_what_the_pooled_one_sees_in_part(tmp_path):
    buses = [f"b{n}" for n in range(30)]
    chain = list(pairwise(["grid", *buses])), dict.fromkeys(buses, (50, True))
    long = {"horizon": {"steps": 40, "step_minutes": 15}, "operation": BOTH_RULES}
    assert levels(load_case(write_case(tmp_path / "plain", *chain, **long))) == (Level.POOLED,)
    diesel = load_case(write_case(tmp_path / "diesel", *chain, tables=generator("b3"), **long))
    assert levels(diesel) == (Level.POOLED, Level.COARSE)
