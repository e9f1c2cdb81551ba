"""The simulator, its config and its bundled model belong together."""

import numpy as np
import onnx
import pytest

from benchmarks.closed_loop.plants.reformer import bundled_model
from benchmarks.closed_loop.plants.reformer_truth import TrueFront, evaluate_truly, excess
from benchmarks.surrogate import CASES, TARGETS, front_errors
from simulator import thermo
from simulator.datasets import design_rows
from simulator.flowsheet import natural_gas, steady_state
from simulator.server import NAMESPACE
from simulator.tags import INPUTS, INSTRUMENTS, LIMITS, NOMINAL, OUTPUTS, SETPOINTS


@pytest.fixture(scope="module")
def model():
    return bundled_model()


@pytest.fixture(scope="module")
def front(model):
    return TrueFront(model, NOMINAL)


def binding(model, point):
    gaps = excess(model, point.constraints)
    return {name for name, gap in zip(model.config.constraints, gaps, strict=True) if gap > -1e-4}


def test_the_config_names_the_simulators_tags(model):
    config = model.config
    assert [*map(list, (config.inputs, config.outputs, config.setpoints))] == [
        *map(list, (INPUTS, OUTPUTS, SETPOINTS))
    ]
    for name, instrument in INSTRUMENTS.items():
        tag = config.tags[name]
        assert (tag.node, tag.unit) == (f"nsu={NAMESPACE};s={instrument.tag}.PV", instrument.unit)
        assert tag.flatline_s > instrument.hold_s
    for tag in config.setpoints.values():
        assert config.signals[tag.entered].node == tag.node.replace(".PV", ".SP")
    assert {name: tag.nominal for name, tag in config.inputs.items()} == NOMINAL
    assert all(tag.analyser == bool(OUTPUTS[name].hold_s) for name, tag in config.outputs.items())
    assert all(LIMITS[name][0] < low < high < LIMITS[name][1] for name, (low, high) in config.bounds.items())


def test_the_configs_formulas_agree_with_the_thermochemistry(model):
    fired = natural_gas(NOMINAL) * (NOMINAL["ng_feed"] + NOMINAL["ng_fuel"])
    product, heat = steady_state(NOMINAL)["h2_product"], thermo.LOWER_HEATING_VALUE
    true = evaluate_truly(model, NOMINAL)
    efficiency, co2 = true.objectives[0]
    assert efficiency == pytest.approx(100 * product * heat[thermo.H2] / (heat @ fired), rel=1e-4)
    assert co2 == pytest.approx(thermo.ATOMS[0] @ fired * 44.009 / thermo.NM3_PER_KMOL, rel=2e-4)
    air_ratio = true.constraints[0, list(model.config.constraints).index("air_ratio")]
    needed = thermo.OXYGEN_DEMAND @ fired - product / 2
    assert air_ratio == pytest.approx(0.2095 * NOMINAL["air_flow"] / needed, rel=2e-4)


def test_more_fuel_buys_efficiency_at_the_cost_of_co2(model, front):
    efficient, clean = front.ends
    assert np.all(clean.objectives < front.knee.objectives)
    assert np.all(front.knee.objectives < efficient.objectives)
    assert efficient.setpoints["ng_fuel"] > clean.setpoints["ng_fuel"]
    assert front.extent[0] > 2.5
    assert binding(model, efficient) == {"steam_to_carbon", "air_ratio", "tube_wall"}


def test_no_setpoint_of_the_knee_lies_on_a_bound(model, front):
    for name, (low, high) in model.config.bounds.items():
        assert 0.05 < (front.knee.setpoints[name] - low) / (high - low) < 0.95, name


def test_the_nominal_point_is_safe_and_well_short_of_the_front(model, front):
    nominal = evaluate_truly(model, NOMINAL)
    assert excess(model, nominal.constraints).max() < -0.05
    assert nominal.objectives[0, 0] < front.knee.objectives[0] - 3
    assert nominal.objectives[0, 1] > front.knee.objectives[1]


def test_the_bundled_model_is_a_small_network_that_fits_unseen_points(model):
    weights = [tuple(array.dims) for array in onnx.load(model.config.model.path).graph.initializer]
    assert {(15, 64), (64, 64), (64, 15)} <= set(weights) and sum(map(np.prod, weights)) < 10_000
    rows = list(design_rows(500, seed=99))
    inputs, outputs = (
        np.array([[row[name] for name in names] for row in rows]) for names in (INPUTS, OUTPUTS)
    )
    errors = model.surrogate.predict(inputs) - outputs
    assert np.all(1 - np.mean(errors**2, axis=0) / outputs.var(axis=0) >= 0.995)
    assert min(output.r2 for output in model.card.outputs) >= 0.995


@pytest.mark.parametrize("case", ["80 % load", "120 % load", "rich gas"])
def test_the_envelope_holds_the_true_knee(model, case):
    inputs = CASES[case] | TrueFront(model, CASES[case]).knee.setpoints
    assert model.envelope.holds(np.array([inputs[name] for name in INPUTS]))


@pytest.mark.parametrize("case", CASES)
def test_the_published_front_is_true(model, case):
    errors = front_errors(model, CASES[case])
    assert all(errors[name] <= limit for name, limit in TARGETS.items()), errors
    assert errors["air_ratio"] < 0.004 and errors["tube_wall"] < 5
