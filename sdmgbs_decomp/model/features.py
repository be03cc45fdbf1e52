"""What a case can have beyond the paper's problem that a relaxation must know of.

A rule that only restricts leaves every relaxation valid, and needs no name here. One that allows
more, or changes the cost, does: a relaxation is used only if it names all features of the case.
tests/model/test_features.py fails until each new field of a case has been put in one of the groups.
"""

from enum import Enum, auto
from functools import lru_cache

from sdmgbs_decomp.case.folder import Case


class Feature(Enum):
    LOAD_SHEDDING = auto()
    NO_FORESIGHT = auto()
    SECONDARY_CONTROL = auto()  # Outputs are set-points, and a source may start on a live block.
    LONG_STEPS = auto()
    CURTAILMENT = auto()
    SYNC_SWITCHES_PICK_UP = auto()
    BATTERY_LOSSES = auto()  # They make room for a surplus.
    OWNED_BATTERIES = auto()
    CATALOGUE = auto()
    MONEY = auto()
    WORTHLESS_SURGE = auto()
    RISK = auto()
    CAPACITORS = auto()
    SHUNTS = auto()
    REGULATORS = auto()
    THREE_WIRE_GRID = auto()
    DAMAGE = auto()  # A blown fuse takes load off its block, and a repair moves the steps.
    FORMING_GENERATORS = auto()
    FOLLOWING_GENERATORS = auto()
    DEADLINES = auto()  # Missing one has a price.
    CREATORS_RULES = auto()  # So has breaking one.
    CREATORS_COST = auto()


@lru_cache(maxsize=4)
def features(case: Case) -> frozenset[Feature]:
    settings, feeder = case.settings, case.feeder
    added = case.additions.by_scenario.values() if case.additions else ()
    present = {
        Feature.LOAD_SHEDDING: case.sheds,
        Feature.NO_FORESIGHT: not settings.operation.knows_outage_length,
        Feature.SECONDARY_CONTROL: settings.operation.secondary_control,
        Feature.LONG_STEPS: not case.timing.even,
        Feature.CURTAILMENT: settings.pv.curtailment,
        Feature.SYNC_SWITCHES_PICK_UP: settings.switching.sync_switches_close_onto_dark,
        Feature.BATTERY_LOSSES: not settings.battery.lossless,
        Feature.OWNED_BATTERIES: case.owned,
        Feature.CATALOGUE: case.products,
        Feature.MONEY: settings.money,
        Feature.WORTHLESS_SURGE: case.surge_is_worthless,
        Feature.RISK: settings.risk.cvar_weight,
        Feature.CAPACITORS: feeder.capacitors,
        Feature.SHUNTS: feeder.shunt_mva,
        Feature.REGULATORS: feeder.regulators,
        Feature.THREE_WIRE_GRID: settings.grid.three_wire,
        Feature.DAMAGE: case.damaged,
        Feature.FORMING_GENERATORS: feeder.forming,
        Feature.FOLLOWING_GENERATORS: feeder.generators.keys() - feeder.forming.keys(),
        Feature.DEADLINES: feeder.deadlines,
        Feature.CREATORS_RULES: any(x.rules for x in added),
        Feature.CREATORS_COST: any(x.cost or x.constant for x in added),
    }
    return frozenset(x for x in Feature if present[x])
