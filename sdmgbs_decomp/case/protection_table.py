"""Reading and checking of `protection.csv`: the relays and fuses that must see a fault."""

from sdmgbs_decomp.case.feeder import Feeder
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Unique


def read_protection(sources: Sources, feeder: Feeder) -> dict[str, float]:
    """Each device's pick-up current in amperes, by the line or switch that it is on."""
    if not sources.has_in_format_2("protection"):
        return {}
    out = {*feeder.out_of_service.lines, *feeder.out_of_service.switches}
    names = Names([*feeder.switches, *feeder.lines, *feeder.switch_on, *sorted(out)])
    pickups, seen = {}, Unique()
    for row in sources.read("protection", ["element", "pickup_a"], may_be_empty=True):
        name = row.member("element", names, "a line in lines.csv or a switch in switches.csv")
        if name in feeder.switches and name in feeder.lines:
            raise row.error("element", f"'{name}' is both a line and a switch; rename one of them")
        name = name if name in feeder.switches else feeder.switch_on.get(name, name)
        seen.add(row, name, f"a device on '{name}'")
        pickups[name] = row.positive("pickup_a")
    return {name: x for name, x in pickups.items() if name in feeder.switches or name not in out}
