import cantera
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from simulator import thermo
from simulator.flowsheet import NEW, Flowsheet, natural_gas, steady_state
from simulator.scenarios import WORN
from simulator.tags import LIMITS, NOMINAL, OUTPUTS
from simulator.thermo import ATOMS, SPECIES, ZERO_C, stream

GAS = cantera.Solution("gri30.yaml")
NEARBY = st.fixed_dictionaries(
    {
        name: st.floats(0.88 * NOMINAL[name], 1.12 * NOMINAL[name])
        for name in [*LIMITS, "ambient_temp", "ng_n2"]
    }
).map(NOMINAL.__or__)
CONDITIONS = st.sampled_from([NEW, WORN])


def cantera_enthalpy(flows, kelvin):
    GAS.TPX = kelvin, cantera.one_atm, dict(zip(SPECIES, flows, strict=True))
    return flows.sum() / thermo.NM3_PER_KMOL * GAS.enthalpy_mole / 1000


def entering(inputs):
    gas = natural_gas(inputs) * (inputs["ng_feed"] + inputs["ng_fuel"])
    air = inputs["air_flow"] * stream(O2=0.2095, N2=0.7905)
    return gas, air, inputs["water_flow"] * thermo.WATER_NM3_PER_KG


@given(NEARBY, CONDITIONS)
def test_every_element_is_conserved(inputs, condition):
    gas, air, water = entering(inputs)
    out = Flowsheet(inputs, condition).solve()
    leaving = out.flue + stream(H2=out.product, H2O=out.condensate)
    assert ATOMS @ leaving == pytest.approx(ATOMS @ (gas + air + stream(H2O=water)), rel=1e-10)


@given(NEARBY, CONDITIONS)
def test_energy_is_conserved_by_canteras_own_enthalpies(inputs, condition):
    gas, air, water = entering(inputs)
    ambient, out = inputs["ambient_temp"] + ZERO_C, Flowsheet(inputs, condition).solve()
    assume(out.reformer_outlet < 1699)  # beyond it the model holds the temperature
    heat_in = cantera_enthalpy(gas + air, ambient)
    heat_in += thermo.liquid_water_enthalpy(water, inputs["water_temp"] + ZERO_C)
    condensate = thermo.liquid_water_enthalpy(out.condensate, ambient)
    cooler = cantera_enthalpy(out.syngas + stream(H2O=out.condensate), out.cooler_inlet)
    cooler -= cantera_enthalpy(out.syngas, ambient) + condensate
    products = cantera_enthalpy(out.flue, out.stack) + cantera_enthalpy(stream(H2=out.product), ambient)
    imbalance = heat_in - (products + condensate + cooler + out.wall_loss)
    assert abs(imbalance) < 1e-6 * (thermo.LOWER_HEATING_VALUE @ gas)


@pytest.mark.parametrize("condition", [NEW, WORN])
def test_any_setpoints_that_the_loops_accept_give_numbers(condition):
    random = np.random.default_rng(0)
    # Half of the values lie on a limit.
    share = np.clip(random.uniform(-0.5, 1.5, (len(LIMITS), 2000)), 0, 1)
    inputs = {
        name: low + row * (high - low) for (name, (low, high)), row in zip(LIMITS.items(), share, strict=True)
    }
    with np.errstate(divide="raise", invalid="raise"):
        outputs = steady_state(NOMINAL | inputs, condition)
    assert list(outputs) == list(OUTPUTS)
    assert np.isfinite(list(outputs.values())).all()
    assert min(outputs[name].min() for name in OUTPUTS if not name.endswith("temp")) >= 0


def test_many_points_at_once_equal_each_alone():
    fuels = [1.0, 6.0, 11.0]
    together = steady_state(NOMINAL | {"ng_fuel": np.array(fuels)})
    for index, fuel in enumerate(fuels):
        alone = steady_state(NOMINAL | {"ng_fuel": fuel})
        assert {name: values[index] for name, values in together.items()} == pytest.approx(alone, rel=1e-6)


def test_wear_costs_hydrogen_and_heats_the_tubes_and_the_stack():
    new, worn = steady_state(NOMINAL), steady_state(NOMINAL, WORN)
    assert worn["h2_product"] < new["h2_product"] - 1
    assert all(worn[name] > new[name] + 20 for name in ("tube_wall_temp", "stack_temp"))
