"""Where batteries may go, and those that are there already."""

from pathlib import Path

from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.settings import Battery, Settings
from sdmgbs_decomp.errors import bad_input


def read_sites(
    path: Path, settings: Settings, feeder: Feeder
) -> tuple[tuple[str, ...], dict[str, Battery]]:
    """The candidate buses, and the owned batteries by bus. Each is its block's one candidate."""
    able = [b.name for b in feeder.buses.values() if len(b.phases) == 3 and b.block != GRID]
    limits, lost = settings.battery, feeder.out_of_service.buses
    names = Names([*able, *lost])

    def found(key: str, bus: str) -> str:
        if (name := names.find(bus)) is None:
            cause = f"'{bus}' is not a three-phase bus of the feeder{names.hint(bus)}"
            raise bad_input(path, f"key battery.{key}", cause)
        return name

    owned: dict[str, Battery] = {}
    for battery in limits.owned:
        if (bus := found("owned", battery.bus)) in lost:
            cause = f"bus '{bus}' is cut off from the grid by what is out of service"
            raise bad_input(path, "key battery.owned", cause)
        if (other := owned.get(feeder.block_of(bus))) is not None:
            cause = f"buses '{other.bus}' and '{bus}' are in one block, which takes one battery"
            raise bad_input(path, "key battery.owned", cause)
        owned[feeder.block_of(bus)] = battery.model_copy(update={"bus": bus})
    chosen = {found("candidate_buses", bus) for bus in limits.candidate_buses or able}
    if lost and not (chosen := chosen.difference(lost)) and not owned:
        cause = "what is out of service leaves no bus for a battery"
        raise bad_input(path, "key battery.candidate_buses", cause)
    chosen -= {found("excluded_buses", bus) for bus in limits.excluded_buses}
    chosen = {bus for bus in chosen if feeder.block_of(bus) not in owned}
    chosen |= {battery.bus for battery in owned.values()}
    if not chosen:
        raise bad_input(path, "key battery.excluded_buses", "leaves no bus for a battery")
    return tuple(filter(chosen.__contains__, able)), {x.bus: x for x in owned.values()}
