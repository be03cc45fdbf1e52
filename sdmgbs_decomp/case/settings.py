"""`case.toml`: every setting, declared once with its type, unit and default."""

import datetime
import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sdmgbs_decomp.case.io.documents import (
    CASE_FORMAT,
    Count,
    Name,
    Number,
    Section,
    Written,
    plain_key,
    validate,
)
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock, parse_clock
from sdmgbs_decomp.case.io.toml_text import read_toml

MOST_STEPS = 1000
MOST_FAULT_CURRENT_PU = 20  # Beyond any machine, so a larger number is in per cent or in amperes.


def _as_minutes(value: object) -> int:
    if isinstance(value, Written):
        return parse_clock(value.text)
    return parse_clock(value.isoformat() if isinstance(value, datetime.time) else str(value))


class Starts(tuple[int, ...]):
    """Times of day in minutes. They are written as one text, since a list is a sweep's axis."""

    @classmethod
    def parse(cls, value: object) -> Self:
        several = isinstance(value, str) and value.count(":") > 1 and "," in value
        parts = str(value).split(",") if several else value if isinstance(value, list) else [value]
        minutes = [_as_minutes(x.strip() if isinstance(x, str) else x) for x in parts]
        if len({x % MINUTES_PER_DAY for x in minutes}) < max(len(minutes), 1):
            raise ValueError("must be a time of day, or several different ones")
        return cls(minutes)

    def text(self) -> str:
        return ", ".join(map(format_clock, self))


Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]


def _require_order(section: Section, *keys: str) -> None:
    for lower, upper in pairwise(keys):
        low, high = getattr(section, lower), getattr(section, upper)
        if low > high:
            raise ValueError(f"{lower} ({low:g}) is above {upper} ({high:g})")


class NetworkSettings(Section):
    base_kv: Positive
    voltage_min_pu: Positive = 0.95
    voltage_max_pu: Positive = 1.05
    voltage_margin_pu: NonNegative = 0.0
    loss_allowance: Fraction = 0.0
    reactive_loss_allowance: Fraction = 0.0

    @property
    def lowest_planned_pu(self) -> float:
        return self.voltage_min_pu + self.voltage_margin_pu

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.voltage_min_pu >= self.voltage_max_pu:
            raise ValueError("voltage_min_pu must be below voltage_max_pu")
        if self.lowest_planned_pu >= self.voltage_max_pu:
            raise ValueError("voltage_margin_pu leaves no room below voltage_max_pu")
        return self


class GridSettings(Section):
    bus: Name
    rating_mva: Positive
    voltage_pu: Positive = 1.0
    three_wire: bool = False


class HorizonSettings(Section):
    start: Annotated[Starts, PlainValidator(Starts.parse), PlainSerializer(Starts.text)]
    steps: Annotated[Count, Field(ge=1, le=MOST_STEPS)] | None = None
    step_minutes: Annotated[Count, Field(ge=1)] = 15
    long_step_minutes: Annotated[Count, Field(ge=1)] | None = None
    restoration_steps: Annotated[Count, Field(ge=3, le=MOST_STEPS)] | None = None

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @model_validator(mode="after")
    def _one_kind_of_clock(self) -> Self:
        for key in ("long_step_minutes", "restoration_steps"):
            if self.steps and getattr(self, key):
                raise ValueError(f"{key} applies only if steps is left out; remove one of them")
        if (self.long_step_minutes or 0) % self.step_minutes:
            raise ValueError(f"long_step_minutes must be a multiple of {self.step_minutes}")
        return self


class OperationSettings(Section):
    load_shedding: bool = False
    max_interruptions: Annotated[Count, Field(ge=0)] = 1
    knows_outage_length: bool = True
    secondary_control: bool = False
    interruptions_per_day: Annotated[Count, Field(ge=0)] | None = None

    def for_outage(self, minutes: int) -> Self:
        """With the `max_interruptions` that a number for each day comes to."""
        if self.interruptions_per_day is None or "max_interruptions" in self.model_fields_set:
            return self
        days = max(math.ceil(minutes / MINUTES_PER_DAY), 1)
        found = self.model_copy(update={"max_interruptions": self.interruptions_per_day * days})
        # A variant of the case must work it out anew, for its own outages.
        found.model_fields_set.remove("max_interruptions")
        return found

    @property
    def interruptions(self) -> int:
        """How often one load, switch or battery may go off."""
        return self.max_interruptions if self.load_shedding else 0


class Battery(Section):
    """A grid-forming battery at a three-phase bus. One from a catalogue says what it is made of."""

    bus: Name
    power_mva: Positive
    energy_mwh: Positive
    product: Name | None = None
    units: Annotated[Count, Field(ge=1)] | None = None

    @model_serializer(mode="wrap")
    def _without_empty(self, whole: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in whole(self).items() if value is not None}


class BatterySettings(Section):
    min_power_mva: Positive
    max_power_mva: Positive
    min_energy_mwh: Positive
    max_energy_mwh: Positive
    power_budget_mva: Positive
    energy_budget_mwh: Positive
    soc_min: Fraction = 0.2
    soc_max: Fraction = 1.0
    soc_start: Fraction = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    fault_current_pu: Annotated[Number, Field(gt=0, le=MOST_FAULT_CURRENT_PU)] = 1.2
    candidate_buses: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    excluded_buses: tuple[Name, ...] = ()
    owned: tuple[Battery, ...] = ()

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _require_order(self, "min_power_mva", "max_power_mva")
        _require_order(self, "min_power_mva", "power_budget_mva")
        _require_order(self, "min_energy_mwh", "max_energy_mwh")
        _require_order(self, "min_energy_mwh", "energy_budget_mwh")
        _require_order(self, "soc_min", "soc_start", "soc_max")
        if any(battery.product or battery.units for battery in self.owned):
            raise ValueError("an owned battery has sizes, and no product or units")
        return self

    @property
    def lossless(self) -> bool:
        return self.charge_efficiency == self.discharge_efficiency == 1


class ControllerSettings(Section):
    inertia_s: Positive = 4.0
    pll_time_s: Positive = 0.05
    damping_pu: NonNegative = 1.0
    droop_gain_pu: Positive = 89.0


class FrequencySettings(Section):
    nominal_hz: Positive = 60.0
    min_hz: Positive = 59.5
    max_hz: Positive = 60.5
    qss_min_hz: Positive = 59.5
    qss_max_hz: Positive = 60.5
    nadir_min_hz: Positive = 57.8
    nadir_max_hz: Positive = 61.8
    rocof_max_hz_per_s: Positive = 4.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for index in ("", "qss_", "nadir_"):
            _require_order(self, f"{index}min_hz", "nominal_hz", f"{index}max_hz")
        return self


class SwitchingSettings(Section):
    sync_frequency_tolerance_hz: NonNegative = 0.01
    sync_voltage_tolerance_pu: NonNegative = 0.03
    sync_switches_close_onto_dark: bool = False


class LoadSettings(Section):
    q_per_p: Number = 0.484
    cold_load_surge: tuple[NonNegative, ...] = (0.8, 0.4, 0.15)
    switchable: bool = True


class PvSettings(Section):
    q_per_p: Number = 0.352
    curtailment: bool = False


class EnergisingSettings(Section):
    max_transformer_ratio: Positive | None = None
    overload_pu: Annotated[Number, Field(ge=1, le=10)] = 1.2
    max_unbalance: Fraction | None = None


class ProtectionSettings(Section):
    enforce: bool = False
    margin: Annotated[Number, Field(ge=1, le=20)] = 1.5


class ObjectiveSettings(Section):
    price_per_battery: NonNegative = 1.0
    price_per_mva: NonNegative = 1.0
    price_per_mwh: NonNegative = 1.0
    critical_weight: NonNegative = 10.0
    non_critical_weight: NonNegative = 1.0
    value_per_weighted_mwh: NonNegative = 2.0


class MoneySettings(Section):
    """The default prices are those of NREL's REopt.jl, and the value of lost load is MISO's."""

    life_years: Positive
    discount_rate: Fraction
    outages_per_year: NonNegative
    currency: Name = "USD"
    price_per_site: NonNegative = 222115.0
    price_per_kva: NonNegative = 968.0
    price_per_kwh: NonNegative = 253.0
    price_per_sync_switch: NonNegative | None = None
    critical_lost_load_per_kwh: NonNegative = 10.0
    non_critical_lost_load_per_kwh: NonNegative = 10.0
    capital_budget: NonNegative | None = None

    @property
    def annuity(self) -> float:
        """The share of a price that is paid at the end of each year of the life."""
        rate, life = self.discount_rate, self.life_years
        return rate / -math.expm1(-life * math.log1p(rate)) if rate else 1 / life


class RiskSettings(Section):
    cvar_weight: NonNegative = 0.0
    cvar_level: Annotated[Number, Field(ge=0, lt=1)] = 0.9


@dataclass(frozen=True)
class Prices:
    """The terms of the objective. Without a price, switches are counted by the paper's rule.

    `lost_load` values only what customers would otherwise go without: no surge, and the same for
    any schedule once the grid is back. `per_catalogue_price` is a factor on a product's price.
    """

    price_per_battery: float
    price_per_mva: float
    price_per_mwh: float
    critical_weight: float
    non_critical_weight: float
    value_per_weighted_mwh: float
    price_per_sync_switch: float | None = None
    lost_load: bool = False
    per_catalogue_price: float = 1.0
    most_investment: float = math.inf


class Settings(Section):
    network: NetworkSettings
    grid: GridSettings
    horizon: HorizonSettings
    battery: BatterySettings
    operation: OperationSettings = OperationSettings()
    controller: ControllerSettings = ControllerSettings()
    frequency: FrequencySettings = FrequencySettings()
    switching: SwitchingSettings = SwitchingSettings()
    loads: LoadSettings = LoadSettings()
    pv: PvSettings = PvSettings()
    energising: EnergisingSettings = EnergisingSettings()
    protection: ProtectionSettings = ProtectionSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    money: MoneySettings | None = None
    risk: RiskSettings = RiskSettings()

    @property
    def prices(self) -> Prices:
        """With [money] they are in thousands a year, which keeps the solver's numbers moderate."""
        if (money := self.money) is None:
            return Prices(**dict(self.objective))
        switch, yearly, budget = money.price_per_sync_switch, money.annuity, money.capital_budget
        return Prices(
            price_per_battery=yearly * money.price_per_site / 1000,
            price_per_mva=yearly * money.price_per_kva,
            price_per_mwh=yearly * money.price_per_kwh,
            critical_weight=money.critical_lost_load_per_kwh,
            non_critical_weight=money.non_critical_lost_load_per_kwh,
            value_per_weighted_mwh=money.outages_per_year,
            price_per_sync_switch=None if switch is None else yearly * switch / 1000,
            lost_load=True,
            per_catalogue_price=yearly / 1000,
            most_investment=math.inf if budget is None else yearly * budget / 1000,
        )

    @model_validator(mode="after")
    def _one_set_of_prices(self) -> Self:
        if self.money and self.objective.model_fields_set:
            raise ValueError("[money] takes the place of [objective]; remove one of them")
        return self

    @model_validator(mode="after")
    def _grid_voltage_allowed(self) -> Self:
        if not self.network.voltage_min_pu <= self.grid.voltage_pu <= self.network.voltage_max_pu:
            raise ValueError("grid.voltage_pu is outside the voltage limits in [network]")
        return self


def read_settings(path: Path) -> tuple[Settings, int]:
    """With the case's format."""
    settings = validate(Settings, content := read_toml(path), path, CASE_FORMAT)
    return settings, next(int(x) for key, x in content.items() if plain_key(key) == "format")
