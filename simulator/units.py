"""The unit operations: reformer, shift reactor, pressure swing adsorption and burner."""

import numpy as np

from simulator import thermo
from simulator.roots import find_root
from simulator.thermo import ATOMS, CO, CO2, H2, H2O, O2, Stream, Value, stream

REFORMING = stream(CH4=-1.0, H2O=-1.0, CO=1.0, H2=3.0)
SHIFT = stream(CO=-1.0, H2O=-1.0, CO2=1.0, H2=1.0)

_PSA_IDEAL_RECOVERY = 0.96
_PSA_PURGE_BAR = 0.7  # hydrogen left in a bed after pressure equalisation
_PSA_CO_PURGE = 1.0
_PSA_BREAKTHROUGH_WIDTH = 0.02
_PSA_OFF_SPEC_LOSS = 1.6  # product returned to the off-gas, for each unit of recovery past breakthrough
_BURNER_MIXING = 16  # the higher, the less excess air complete combustion needs


def _shift_extent(co: Value, h2o: Value, co2: Value, h2: Value, constant: Value) -> Value:
    """The root of (co2 + x)(h2 + x) = K (co - x)(h2o - x), in a form that also holds at K = 1."""
    b = constant * (co + h2o) + co2 + h2
    c = constant * co * h2o - co2 * h2
    return 2 * c / (b + np.sqrt(b * b - 4 * (constant - 1) * c))


def reform(feed: Stream, t: Value, bar: Value, approach: Value) -> Stream:
    """The gas that leaves the tubes at `t`.

    Ethane and propane react completely, and the shift is at equilibrium. Methane is at the equilibrium of a
    temperature about `approach` kelvin lower.
    """
    carbon, hydrogen, oxygen, nitrogen = ATOMS @ feed
    log_constant = thermo.log_equilibrium_constant(REFORMING, t / (1 + approach / t))
    log_constant -= 2 * np.log(bar / thermo.STANDARD_BAR)
    shift_constant = np.exp(thermo.log_equilibrium_constant(SHIFT, t))
    # Between these amounts of carbon oxides, no flow is negative.
    least = np.maximum((oxygen + 2 * carbon - hydrogen / 2) / 4, 0.0)
    span = np.minimum(carbon, oxygen) - least

    def gas(logit: Value) -> tuple[Value, ...]:
        oxides = least + span / (1 + np.exp(-logit))
        ch4, h2o = carbon - oxides, oxygen - oxides
        h2 = hydrogen / 2 - 2 * ch4 - h2o
        co2 = _shift_extent(oxides, h2o, 0.0, h2, shift_constant)
        return ch4, h2 + co2, oxides - co2, co2, h2o - co2

    def past_equilibrium(logit: Value) -> Value:
        ch4, h2, co, co2, h2o = gas(logit)
        total = ch4 + h2 + co + co2 + h2o + nitrogen / 2
        return np.log(co * h2 * h2 * h2 / (ch4 * h2o * total * total)) - log_constant

    # In the logit of the conversion, the residual is close to a straight line.
    logit = find_root(past_equilibrium, -9.0, 18.0, guess=1.0, slope=2.0, tolerance=1e-7)
    ch4, h2, co, co2, h2o = gas(logit)
    return stream(CH4=ch4, H2=h2, CO=co, CO2=co2, H2O=h2o, N2=nitrogen / 2)


def shift(gas: Stream, t_in: Value, transfer_units: Value) -> tuple[Stream, Value]:
    """An adiabatic bed with first-order kinetics: the gas that leaves it, and its temperature."""
    reached = 1 - np.exp(-transfer_units)
    heat_in = thermo.enthalpy(gas, t_in)
    co, h2o, co2, h2 = gas[CO], gas[H2O], gas[CO2], gas[H2]

    def outlet(t: Value) -> Value:
        constant = np.exp(thermo.log_equilibrium_constant(SHIFT, t))
        return gas + np.multiply.outer(SHIFT, reached * _shift_extent(co, h2o, co2, h2, constant))

    t_out = find_root(
        lambda t: thermo.enthalpy(outlet(t), t) - heat_in,
        low=t_in - 100,
        high=t_in + 400,
        guess=t_in + 70,
        slope=thermo.heat_capacity(gas, t_in),
        tolerance=1e-5,
    )
    return outlet(t_out), t_out


def psa_hydrogen(dry_gas: Stream, bar: Value, recovery: Value) -> Value:
    """Pure hydrogen out of the beds, when their cycle is timed for the fraction `recovery`.

    What the beds can give rises with the hydrogen's partial pressure, and falls with CO, which they hold
    poorly. Past that, impurities break through and the off-specification product goes to the off-gas.
    """
    fraction = dry_gas / dry_gas.sum(axis=0)
    purge = _PSA_PURGE_BAR / (bar * fraction[H2]) + _PSA_CO_PURGE * fraction[CO]
    attainable = _PSA_IDEAL_RECOVERY * np.exp(-purge)
    width = _PSA_BREAKTHROUGH_WIDTH
    breakthrough = width * np.logaddexp(0.0, (recovery - attainable) / width)
    return dry_gas[H2] * recovery * np.exp(-_PSA_OFF_SPEC_LOSS * breakthrough / recovery)


def burn(fuel: Stream, air: Stream) -> tuple[Stream, Value]:
    """The flue gas, and the air as a multiple of the stoichiometric. Short of air, fuel is left unburnt."""
    air_ratio = air[O2] / (thermo.OXYGEN_DEMAND @ fuel)
    burnt = (1 + air_ratio**-_BURNER_MIXING) ** (-1 / _BURNER_MIXING)
    return fuel + air + burnt * (thermo.COMBUSTION @ fuel), air_ratio
