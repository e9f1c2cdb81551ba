"""The plant's instruments, and the point at which a cautious operator runs it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Instrument:
    tag: str
    description: str
    unit: str
    lag_s: float = 0.0  # first-order time constant
    noise: float = 0.0  # standard deviation, in the tag's unit
    relative_noise: float = 0.0  # and as a share of the reading
    hold_s: float = 0.0  # an analyser repeats its result for this long
    cold: float | None = None  # where it goes in a trip, if it goes anywhere


def _flow(tag: str, description: str, lag_s: float, unit: str = "Nm3/h") -> Instrument:
    return Instrument(tag, description, unit, lag_s, relative_noise=0.002, cold=0.0)


def _temperature(tag: str, description: str, lag_s: float = 0.0, cold: float | None = None) -> Instrument:
    return Instrument(tag, description, "°C", lag_s, noise=0.3, cold=cold)


def _natural_gas(tag: str, species: str, noise: float) -> Instrument:
    return Instrument(tag, f"{species} in the natural gas", "mol%", noise=noise, hold_s=240.0)


def _syngas(tag: str, species: str, noise: float) -> Instrument:
    return Instrument(tag, f"{species} in the dry syngas", "mol%", lag_s=30.0, noise=noise, hold_s=180.0)


LOOPS = {
    "ng_fuel": _flow("FIC201", "Natural gas to the burner", 10),
    "air_flow": _flow("FIC202", "Combustion air", 10),
    "water_flow": _flow("FIC102", "Boiler feed water", 15, "kg/h"),
    "hds_h2_flow": _flow("FIC103", "Hydrogen to the desulfuriser", 10),
    "reformer_inlet_temp": _temperature("TIC104", "Reformer inlet temperature", 40, cold=150),
    "reformer_pressure": Instrument("PIC105", "Reformer pressure", "bar", 20, noise=0.01, cold=1.5),
    "lts_inlet_temp": _temperature("TIC301", "Shift inlet temperature", 30, cold=120),
    "psa_recovery": Instrument("KIC401", "PSA recovery", "%", 20, noise=0.03, cold=0),
    "ng_feed": _flow("FIC101", "Natural gas to the reformer", 10),
}
SURROUNDINGS = {
    "water_temp": _temperature("TI001", "Feed water temperature"),
    "ambient_temp": _temperature("TI002", "Ambient temperature"),
    "ng_ch4": _natural_gas("AI003", "Methane", 0.03),
    "ng_c2h6": _natural_gas("AI004", "Ethane", 0.01),
    "ng_c3h8": _natural_gas("AI005", "Propane", 0.005),
    "ng_n2": _natural_gas("AI006", "Nitrogen", 0.005),
}
OUTPUTS = {
    "syngas_flow": _flow("FI302", "Dry syngas to the PSA", 30),
    "syngas_h2": _syngas("AI303", "Hydrogen", 0.05),
    "syngas_co": _syngas("AI304", "CO", 0.015),
    "syngas_co2": _syngas("AI305", "CO2", 0.03),
    "syngas_ch4": _syngas("AI306", "Methane", 0.015),
    "h2_product": _flow("FI402", "Hydrogen product", 40),
    "offgas_flow": _flow("FI403", "PSA off-gas to the burner", 40),
    "flue_flow": _flow("FI203", "Wet flue gas", 15),
    "flue_co2": Instrument("AI204", "CO2 in the wet flue gas", "mol%", 25, noise=0.03, cold=0.0),
    "flue_o2": Instrument("AI205", "Oxygen in the wet flue gas", "mol%", 25, noise=0.02, cold=20.95),
    "reformer_outlet_temp": _temperature("TI106", "Reformer outlet temperature", 50, cold=300),
    "tube_wall_temp": _temperature("TI107", "Hottest tube wall", 45, cold=320),
    "lts_outlet_temp": _temperature("TI307", "Shift outlet temperature", 45, cold=120),
    "steam_temp": _temperature("TI108", "Process steam temperature", 45, cold=110),
    "stack_temp": _temperature("TI206", "Stack temperature", 45, cold=60),
}
INPUTS = LOOPS | SURROUNDINGS
INSTRUMENTS = INPUTS | OUTPUTS

# The feed follows the demand for hydrogen, so its loop is not one to optimise.
SETPOINTS = tuple(name for name in LOOPS if name != "ng_feed")
# A loop holds its setpoint within these.
LIMITS = {
    "ng_fuel": (0.5, 15.0),
    "air_flow": (120.0, 450.0),
    "water_flow": (55.0, 180.0),
    "hds_h2_flow": (0.2, 5.0),
    "reformer_inlet_temp": (400.0, 670.0),
    "reformer_pressure": (4.5, 16.0),
    "lts_inlet_temp": (170.0, 260.0),
    "psa_recovery": (68.0, 92.0),
    "ng_feed": (20.0, 50.0),
}
NOMINAL = {
    "ng_fuel": 6.5,
    "air_flow": 295.0,
    "water_flow": 112.0,
    "hds_h2_flow": 1.0,
    "reformer_inlet_temp": 520.0,
    "reformer_pressure": 9.0,
    "lts_inlet_temp": 205.0,
    "psa_recovery": 78.0,
    "ng_feed": 36.0,
    "water_temp": 20.0,
    "ambient_temp": 15.0,
    "ng_ch4": 91.0,
    "ng_c2h6": 5.0,
    "ng_c3h8": 1.8,
    "ng_n2": 1.2,
}
