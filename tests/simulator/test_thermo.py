import cantera
import numpy as np
import pytest

from simulator import thermo, units
from simulator.thermo import SPECIES, stream

GAS = cantera.Solution("gri30.yaml")
MIXTURE = stream(CH4=3.0, C2H6=0.4, C3H8=0.1, H2=5.0, CO=1.0, CO2=2.0, H2O=6.0, N2=4.0, O2=0.5)


@pytest.mark.parametrize("kelvin", [280.0, 700.0, 999.0, 1001.0, 1600.0])
def test_enthalpy_and_heat_capacity_are_canteras(kelvin):
    GAS.TPX = kelvin, cantera.one_atm, dict(zip(SPECIES, MIXTURE, strict=True))
    kmol = MIXTURE.sum() / thermo.NM3_PER_KMOL
    for t in (kelvin, np.array([kelvin, kelvin])):
        assert thermo.enthalpy(MIXTURE, t) == pytest.approx(kmol * GAS.enthalpy_mole / 1000, rel=1e-10)
        assert thermo.heat_capacity(MIXTURE, t) == pytest.approx(kmol * GAS.cp_mole / 1000, rel=1e-10)


@pytest.mark.parametrize("bar", [4.5, 9.0, 16.0])
def test_water_is_canteras(bar):
    water = cantera.Water()
    water.PQ = bar * 1e5, 0.0
    assert thermo.boiling_point(bar) == pytest.approx(water.T, abs=0.5)
    water.TP = 283.0, bar * 1e5
    liquid = water.enthalpy_mole / 1000 / thermo.NM3_PER_KMOL
    assert thermo.liquid_water_enthalpy(1.0, 283.0) == pytest.approx(liquid, rel=2e-4)


@pytest.mark.parametrize(
    ("kelvin", "bar", "steam"), [(850.0, 5.0, 4.0), (1050.0, 9.0, 3.0), (1200.0, 28.0, 2.5)]
)
def test_the_reformer_with_no_approach_is_at_canteras_equilibrium(kelvin, bar, steam):
    feed = stream(CH4=0.9, C2H6=0.05, C3H8=0.02, N2=0.02, CO2=0.01, H2=0.04, H2O=steam)
    gas = cantera.Solution(thermo="ideal-gas", species=[GAS.species(name) for name in SPECIES])
    gas.TPX = kelvin, bar * 1e5, feed
    gas.equilibrate("TP")
    reformed = units.reform(feed, kelvin, bar, approach=0.0)
    assert reformed / reformed.sum() == pytest.approx(gas.X, abs=1e-5)
