"""The features under which every schedule of the model keeps the rows of the pooled relaxation."""

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.features import Feature, features

# It leaves out much of these, so the coarse LP can be far tighter.
_IN_PART = frozenset(
    {
        Feature.DAMAGE,
        Feature.FORMING_GENERATORS,
        Feature.FOLLOWING_GENERATORS,
        Feature.DEADLINES,
        Feature.CREATORS_RULES,
        Feature.CREATORS_COST,
    }
)
COVERED = _IN_PART | {
    Feature.LOAD_SHEDDING,
    Feature.NO_FORESIGHT,
    Feature.SECONDARY_CONTROL,
    Feature.LONG_STEPS,
    Feature.CURTAILMENT,
    Feature.SYNC_SWITCHES_PICK_UP,
    Feature.BATTERY_LOSSES,
    Feature.OWNED_BATTERIES,
    Feature.CATALOGUE,
    Feature.MONEY,
    Feature.WORTHLESS_SURGE,
    Feature.RISK,
    Feature.CAPACITORS,
    Feature.SHUNTS,
    Feature.REGULATORS,
    Feature.THREE_WIRE_GRID,
}


def is_seen_in_part(case: Case) -> bool:
    return bool(features(case) & _IN_PART)
