"""Ideal-gas thermochemistry from Cantera's GRI-Mech 3.0 species data, evaluated on arrays.

A stream is an array of flows in Nm³/h, `(species,)` or `(species, n)`. Temperatures are in K, heat in kJ/h.
"""

from typing import Any

import cantera
import numpy as np
from numpy.typing import NDArray

Stream = NDArray[np.float64]
Value = Any  # a float for one operating point, an array `(n,)` for many

SPECIES = ("CH4", "C2H6", "C3H8", "H2", "CO", "CO2", "H2O", "N2", "O2")
CH4, C2H6, C3H8, H2, CO, CO2, H2O, N2, O2 = range(len(SPECIES))
ELEMENTS = ("C", "H", "O", "N")

ZERO_C = 273.15
STANDARD_K = 298.15
STANDARD_BAR = 1.01325
NM3_PER_KMOL = 22.414
WATER_NM3_PER_KG = NM3_PER_KMOL / 18.015
_GAS_CONSTANT = cantera.gas_constant / 1000 / NM3_PER_KMOL  # kJ/(Nm³ K)
_WATER_LATENT_HEAT = 2441.7 / WATER_NM3_PER_KG  # at 25 °C
_WATER_HEAT_CAPACITY = 4.181 / WATER_NM3_PER_KG

_known = {species.name: species for species in cantera.Species.list_from_file("gri30.yaml")}
ATOMS = np.array([[_known[name].composition.get(element, 0.0) for name in SPECIES] for element in ELEMENTS])
# NASA polynomials, a column a species: seven coefficients for above 1000 K, then seven for below.
_NASA = np.array([_known[name].thermo.coeffs[1:] for name in SPECIES]).T
_SWITCH_K = 1000.0


def stream(**flows: Value) -> Stream:
    """Such as `stream(CH4=1.0, H2O=3.0)`."""
    zero = 0.0 * sum(flows.values())
    return np.array([flows.get(name, 0.0) + zero for name in SPECIES])


def _polynomial(both_ranges: Stream, kelvin: Value) -> list[Value]:
    high, low = both_ranges[:7], both_ranges[7:]
    if isinstance(kelvin, float):
        # Plain floats make a single operating point several times faster.
        chosen = high if kelvin > _SWITCH_K else low
        return chosen.tolist() if chosen.ndim == 1 else list(chosen)
    return list(np.where(kelvin > _SWITCH_K, high.reshape(7, -1), low.reshape(7, -1)))


def enthalpy(flows: Stream, t: Value) -> Value:
    """Heat of formation included."""
    a, b, c, d, e, f, _ = _polynomial(_NASA @ flows, t)
    return _GAS_CONSTANT * (f + t * (a + t * (b / 2 + t * (c / 3 + t * (d / 4 + t * e / 5)))))


def heat_capacity(flows: Stream, t: Value) -> Value:
    a, b, c, d, e, _, _ = _polynomial(_NASA @ flows, t)
    return _GAS_CONSTANT * (a + t * (b + t * (c + t * (d + t * e))))


def log_equilibrium_constant(reaction: Stream, t: Value) -> Value:
    """For partial pressures in units of `STANDARD_BAR`. Products count positive in `reaction`."""
    a, b, c, d, e, f, g = _polynomial(_NASA @ reaction, t)
    return a * (np.log(t) - 1) + t * (b / 2 + t * (c / 6 + t * (d / 12 + t * e / 20))) - f / t + g


_LIQUID_WATER_AT_25_C = enthalpy(stream(H2O=1.0), STANDARD_K) - _WATER_LATENT_HEAT


def liquid_water_enthalpy(flow: Value, t: Value) -> Value:
    return flow * (_LIQUID_WATER_AT_25_C + _WATER_HEAT_CAPACITY * (t - STANDARD_K))


def boiling_point(bar: Value) -> Value:
    """Antoine's equation for water above 100 °C."""
    return ZERO_C + 1810.94 / (8.14019 - np.log10(750.062 * bar)) - 244.485


_carbon, _hydrogen, _oxygen, _nitrogen = ATOMS
OXYGEN_DEMAND = _carbon + _hydrogen / 4 - _oxygen / 2
# `COMBUSTION @ fuel` is the change of each flow when the fuel burns completely.
COMBUSTION = stream(CO2=_carbon, H2O=_hydrogen / 2, N2=_nitrogen / 2, O2=-OXYGEN_DEMAND) - np.eye(
    len(SPECIES)
)
LOWER_HEATING_VALUE = -enthalpy(COMBUSTION, STANDARD_K)  # kJ/Nm³ of each species
