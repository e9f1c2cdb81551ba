import numpy as np
import pytest

from simulator import thermo, units
from simulator.flowsheet import DESIGN_APPROACH_K
from simulator.thermo import CH4, CO, H2, O2, ZERO_C, stream

# Industrial reformers, in wet mol %: Latham 2008, M.Sc.E. thesis, appendix H, as tabulated in
# IzbassarO/reformer-digital-twin (CC BY 4.0).
# Feed H2, C1 to C6, N2, CO2, H2O; then the outlet's K, bar, H2 and CH4.
LATHAM = {
    "A": ([0.04, 24.21, 0.42, 0.09, 0.05, 0.02, 0.03, 0.06, 0.47, 74.62], 1105.55, 28.461, 45.8247, 5.0455),
    "B": ([0.18, 24.87, 0.39, 0.09, 0.05, 0.02, 0.03, 0.07, 0.53, 73.77], 1107.15, 28.040, 46.3134, 5.26),
    "C1": ([0.27, 24.58, 0.41, 0.08, 0.04, 0.02, 0.01, 0.11, 0.52, 73.95], 1122.05, 28.798, 47.1325, 4.5364),
    "C2": ([0.25, 24.01, 0.58, 0.13, 0.06, 0.02, 0.02, 0.14, 0.42, 74.37], 1108.95, 27.234, 46.5506, 4.8226),
}


@pytest.mark.parametrize("case", LATHAM)
def test_the_reformer_matches_measured_outlets(case):
    (h2, *alkanes, n2, co2, h2o), kelvin, bar, measured_h2, measured_ch4 = LATHAM[case]
    # Only its atoms count, and an alkane of n carbons has those of n CH4 less (n - 1) H2.
    carbons = np.arange(1, 7)
    feed = stream(CH4=carbons @ alkanes, H2=h2 - (carbons - 1) @ alkanes, N2=n2, CO2=co2, H2O=h2o)
    gas = units.reform(feed, kelvin, bar, DESIGN_APPROACH_K)
    assert 100 * gas[H2] / gas.sum() == pytest.approx(measured_h2, abs=1.0)
    assert 100 * gas[CH4] / gas.sum() == pytest.approx(measured_ch4, abs=0.5)


# IEAGHG report 2017-02, base case. Its analysis leaves 0.16 mol % unnamed, taken here as nitrogen.
IEAGHG_FEED = stream(H2=51.71, CO=11.56, CO2=4.92, CH4=2.38, H2O=29.27, N2=0.16)


def test_a_long_shift_bed_matches_the_ieaghg_design():
    gas, kelvin = units.shift(IEAGHG_FEED, ZERO_C + 320, transfer_units=20.0)
    assert kelvin - ZERO_C == pytest.approx(412, abs=4)
    assert gas[CO] == pytest.approx(3.66, abs=0.35)


def test_the_shift_gives_the_ieaghg_temperature_at_its_conversion():
    beds = np.linspace(1.0, 8.0, 200)
    gas, kelvin = units.shift(np.outer(IEAGHG_FEED, np.ones_like(beds)), ZERO_C + 320, beds)
    assert gas[CO].min() < 3.66
    assert np.interp(-3.66, -gas[CO], kelvin) - ZERO_C == pytest.approx(412, abs=2)


def test_pressure_raises_what_the_psa_can_recover():
    gas, asked = stream(H2=75.0, CO=3.0, CO2=18.0, CH4=4.0), np.linspace(0.68, 0.92, 49)
    low, high = (units.psa_hydrogen(gas, bar, asked) / 75 for bar in (5.0, 14.0))
    assert np.all(low < high) and np.all(high < asked)
    assert low.argmax() < high.argmax() < len(asked) - 1


@pytest.mark.parametrize(("ratio", "least", "most"), [(0.5, 0.49, 0.5), (1.0, 0.9, 0.98), (1.3, 0.998, 1.0)])
def test_the_burner_needs_excess_air_to_burn_everything(ratio, least, most):
    fuel, air = stream(CH4=1.0), stream(O2=2 * ratio, N2=7.5 * ratio)
    flue, air_ratio = units.burn(fuel, air)
    assert air_ratio == pytest.approx(ratio)
    assert least < 1 - flue[CH4] < most and flue[O2] >= 0
    assert thermo.ATOMS @ flue == pytest.approx(thermo.ATOMS @ (fuel + air))
