"""What happens to the plant, as functions of simulated time in seconds."""

from dataclasses import dataclass

import numpy as np

from simulator.flowsheet import NEW, Condition

MINUTE = 60.0
HOUR = 3600.0
DAY = 24 * HOUR

WORN = Condition(catalyst_activity=0.5, heat_transfer=0.8)
# A reformer whose slopes are not those of the bundled model.
DIFFERENT = Condition(
    inlet_piping_radiation=0.3,
    shift_transfer_units=0.4,
    sulfur_poisoning=2.0,
    hds_hydrogen_ratio=2.0,
    boiler_conductance=0.7,
)
RICH_GAS = {"ng_ch4": -3.5, "ng_c2h6": 2.0, "ng_c3h8": 1.0, "ng_n2": 0.5}  # changes, in mol%

_WEAR_S = 4 * HOUR
_LOAD_HOLD_S = 2 * HOUR
_SENSOR_FAULT_S = 40 * MINUTE
_SENSOR_DRIFT = 0.04  # of the reading, reached after `_WEAR_S`
_TRIP_S = 25 * MINUTE
_RESTART_S = 15 * MINUTE
# By hours into the day, which begins when the simulator starts.
_DAILY_DEMAND = {6: 0.925, 8: 1.075, 20: 1.075, 22: 0.925}  # of the feed's setpoint, with ramps between
_DAILY_TARIFF = {0: 60.0, 7: 75.0, 17: 90.0, 21: 60.0}  # EUR/MWh, from each hour on
_FLAT_TARIFF = 40.0


@dataclass(frozen=True)
class Scenario:
    description: str
    start_s: float = 40 * MINUTE  # when its event begins
    drifting: bool = True  # feed, gas and weather
    loads: tuple[float, ...] = ()  # multiples of the first load, taken in turn
    rich_gas: bool = False
    initial: Condition = NEW
    wears_to: Condition | None = None
    drifting_sensor: str | None = None
    frozen_sensor: str | None = None
    bad_sensor: str | None = None
    trips: bool = False
    slowness: float = 1.0  # multiplies each output's lag
    wandering: float = 0.0  # slow noise on each continuous instrument, as a multiple of its white noise
    daily: bool = False  # the feed and the price of gas follow the time of day

    def demand(self, time: float) -> float:
        """Multiplies the feed alone. A change of `load` takes the other flows with it."""
        if not self.daily:
            return 1.0
        return float(np.interp(time % DAY / HOUR, list(_DAILY_DEMAND), list(_DAILY_DEMAND.values())))

    def gas_price(self, time: float) -> float:
        if not self.daily:
            return _FLAT_TARIFF
        return _DAILY_TARIFF[max(hour for hour in _DAILY_TARIFF if hour * HOUR <= time % DAY)]

    def load(self, time: float) -> float:
        if time < self.start_s or not self.loads:
            return 1.0
        return self.loads[min(int((time - self.start_s) / _LOAD_HOLD_S), len(self.loads) - 1)]

    def gas_change(self, time: float) -> dict[str, float]:
        return RICH_GAS if self.rich_gas and time >= self.start_s else {}

    def condition(self, time: float) -> Condition:
        if self.wears_to is None:
            return self.initial
        ends = zip(vars(self.initial).values(), vars(self.wears_to).values(), strict=True)
        worn = self._progress(time)
        return Condition(*(first + worn * (last - first) for first, last in ends))

    def sensor_gain(self, time: float) -> float:
        return 1 + _SENSOR_DRIFT * self._progress(time)

    def sensor_has_failed(self, time: float) -> bool:
        return bool(self.frozen_sensor or self.bad_sensor) and 0 <= time - self.start_s < _SENSOR_FAULT_S

    def throughput(self, time: float) -> float:
        """1 in normal running, 0 after a trip, and in between during the restart."""
        return throughput_after_trip(time - self.start_s) if self.trips else 1.0

    def _progress(self, time: float) -> float:
        return min(max((time - self.start_s) / _WEAR_S, 0.0), 1.0)


def throughput_after_trip(elapsed: float) -> float:
    return 1.0 if elapsed < 0 else min(max((elapsed - _TRIP_S) / _RESTART_S, 0.0), 1.0)


SCENARIOS = {
    "steady": Scenario("Instrument noise, and nothing else", drifting=False),
    "nominal": Scenario("Feed, gas and weather drift slowly"),
    "load-change": Scenario("The load rises to 120 %, and two hours later falls to 80 %", loads=(1.2, 0.8)),
    "daily": Scenario("The feed swings by 15 % each day, and gas has a tariff", daily=True),
    "gas-quality-step": Scenario("The natural gas turns richer", rich_gas=True),
    "catalyst-ageing": Scenario(
        "Both catalysts lose half their activity in four hours",
        wears_to=Condition(catalyst_activity=WORN.catalyst_activity),
    ),
    "fouling": Scenario(
        "The heat exchangers lose a fifth of their conductance in four hours",
        wears_to=Condition(heat_transfer=WORN.heat_transfer),
    ),
    "aged": Scenario("Aged and fouled from the start", initial=WORN),
    "sensor-drift": Scenario(
        "The product meter reads 4 % high after four hours", drifting_sensor="h2_product"
    ),
    "frozen-sensor": Scenario(
        "The feed meter repeats one Good value for 40 minutes", frozen_sensor="ng_feed"
    ),
    "bad-quality": Scenario("The feed meter is Bad for 40 minutes", bad_sensor="ng_feed"),
    "trip": Scenario("The burner trips; 25 minutes later a 15-minute restart begins", trips=True),
    "different": Scenario("Built otherwise than the bundled model says", initial=DIFFERENT),
    "different-slow": Scenario(
        "The same, 30 times slower, with readings that wander a little",
        initial=DIFFERENT,
        slowness=30.0,
        wandering=1.0,
    ),
    "different-wandering": Scenario(
        "The same at the usual pace, with readings that wander a lot", initial=DIFFERENT, wandering=3.0
    ),
}
