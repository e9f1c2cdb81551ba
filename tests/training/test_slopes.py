from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from advisor.advice import Snapshot, State, advise
from advisor.advice.belief.learn import belief_at
from advisor.config import load_config
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.exports.reader import read_history
from advisor.training.fitting.pipeline import read_for_training, train_model
from advisor.training.fitting.summary import summary_of

HISTORIES = Path(__file__).parent / "histories"
KILN = """
name = "kiln"
model.path = "kiln.onnx"
training = {steps = 300, hidden = [8]}
inputs.fuel = {bounds = [0, 100], max_move = 4}
inputs.fan = {bounds = [0, 100]}
outputs.heat = {}
objectives.cheap.minimize = "fuel"
constraints.hot = {value = "heat", min = 0}
"""
GAINS = {"fuel": 2.0, "fan": -1.0}


def kiln_history(fuel_law, seed=0, rows=6000, lag_s=240, dead_rows=2, upset=10.0, fan_law=None):
    """One row a minute. A slow upset that is not recorded adds to the heat."""
    random, kept = np.random.default_rng(seed), np.exp(-60 / lag_s)
    upsets = lfilter([upset * np.sqrt(1 - 0.999**2)], [1, -0.999], random.normal(size=rows))
    values, settled, fuel, fan, heat = np.zeros((rows, 3)), [50.0] * (dead_rows + 1), 50.0, 50.0, 50.0
    for row in range(rows):
        fuel = fuel_law(row, fuel, values[row - 1, 2] if row else 50, random)
        fan = fan_law(fuel) if fan_law else random.uniform(47, 53) if row % 180 == 30 else fan
        settled.append(GAINS["fuel"] * fuel + GAINS["fan"] * fan)
        heat = kept * heat + (1 - kept) * settled[-1 - dead_rows]
        values[row] = fuel, fan, heat + upsets[row]
        values[row] += random.normal(0, [0.02, 0.02, 0.2])
    return History(["fuel", "fan", "heat"], values, 60.0 * np.arange(rows), rows)


def operator(row, fuel, heat, random):
    return fuel + 0.4 * (50 - heat) if row % 60 == 0 else fuel


def controller(row, fuel, heat, random):
    return fuel + 0.02 * (50 - heat)


def by_the_clock(row, fuel, heat, random):
    return random.uniform(40, 60) if row % 60 == 0 else fuel


@pytest.fixture
def kiln(tmp_path):
    (tmp_path / "kiln.toml").write_text(KILN)
    return lambda **overrides: load_config(tmp_path / "kiln.toml", overrides)


def train_case(name, folder, **overrides):
    overrides |= {"model": {"path": folder / "m.onnx"}, "training": {"steps": 300, "hidden": [8]}}
    config = load_config(HISTORIES / name / "plant.toml", overrides)
    return train_model(
        read_history([HISTORIES / name / "export.csv"], config.tags, config.data), config
    ), config


def shipped(result, config):
    config.model.path.write_bytes(result.onnx())
    return PlantModel(config)


def graph_slopes(plant, x, column):
    step = 0.05 * x.std(axis=0) * (np.arange(x.shape[1]) == column)
    return (plant.surrogate.predict(x + step) - plant.surrogate.predict(x - step)) / (2 * step[column])


def caveats(result):
    return {caveat.code: caveat.names for caveat in result.card.caveats}


def test_steps_give_the_gain_that_an_operators_answers_hide_in_the_levels(kiln):
    history, config = kiln_history(operator), kiln()
    fuel, _, heat = history.values.T
    assert np.polyfit(fuel, heat, 1)[0] < 0.3 * GAINS["fuel"]

    result = train_model(history, config)
    gain = result.card.outputs[0].gains["fuel"]
    assert (gain.value, gain.verdict) == (pytest.approx(GAINS["fuel"], rel=0.15), "known")
    assert caveats(result)["setpoint_follows_output"] == ["fuel", "heat"]
    assert "output_not_predicted" not in caveats(result)
    slopes = graph_slopes(shipped(result, config), result.trained.sample(), 0)
    assert slopes.mean() == pytest.approx(gain.value, rel=0.01)


@pytest.mark.parametrize("law", [operator, controller, by_the_clock])
def test_the_true_gains_lie_within_the_stated_errors(kiln, law):
    misses = []
    for seed in range(1, 4):
        gains = train_model(kiln_history(law, seed, rows=4000), kiln()).card.outputs[0].gains
        misses += [abs(gain.value - GAINS[name]) / gain.error for name, gain in gains.items()]
    assert max(misses) < 3


@pytest.mark.parametrize(("lag_s", "dead_rows"), [(240, 0), (600, 5)])
def test_the_lag_is_read_from_the_steps(kiln, lag_s, dead_rows):
    result = train_model(kiln_history(by_the_clock, lag_s=lag_s, dead_rows=dead_rows), kiln())
    heat = result.card.outputs[0]
    assert heat.lag.time_constant_s == pytest.approx(lag_s, rel=0.2)
    assert heat.lag.dead_time_s == pytest.approx(60 * dead_rows, abs=60)
    assert heat.gains["fuel"].value == pytest.approx(GAINS["fuel"], rel=0.1)
    assert "setpoint_follows_output" not in caveats(result)
    assert summary_of(result, kiln())["verdict"]["code"] != "not_ready"


def test_the_proposed_step_test_settles_a_gain_that_a_controller_hid(kiln):
    result = train_model(kiln_history(controller), kiln())
    assert caveats(result)["setpoint_follows_output"] == ["fuel", "heat"]
    assert result.card.outputs[0].gains["fuel"].verdict == "unknown"
    test = summary_of(result, kiln())["step_tests"][0]
    assert (test["setpoint"], test["size"]) == ("fuel", 4)

    hold = round(test["hold_s"] / 60)
    history = kiln_history(
        lambda row, *_: 50 + test["size"] * [0, 1, 0, -1][row // hold % 4], rows=hold * (test["steps"] + 1)
    )
    gain = train_model(history, kiln()).card.outputs[0].gains["fuel"]
    assert gain.value == pytest.approx(GAINS["fuel"], rel=0.2)
    assert gain.verdict == "known"


def test_steps_show_a_curve_that_an_upset_hides_in_the_levels(kiln):
    history = kiln_history(by_the_clock, lag_s=1, dead_rows=0, upset=20)
    history.values[:, 2] += 0.05 * (history.values[:, 0] - 50) ** 2
    slopes = train_model(history, kiln()).model.slopes(np.array([[44.0, 50.0], [56.0, 50.0]]))
    assert slopes[:, 0, 0] == pytest.approx([1.4, 2.6], abs=0.3)


def test_hourly_rows_give_no_gain_for_a_setpoint_that_a_controller_ties_to_another(kiln):
    random = np.random.default_rng(0)
    fuel = random.uniform(20, 80, 100).repeat(12)
    fan = fuel + 4 * np.sin(fuel / 2)  # crooked, so that its steps seem partly its own
    values = np.column_stack([fuel, fan, 2 * fuel + random.normal(0, 0.1, 1200)])
    result = train_model(History(["fuel", "fan", "heat"], values, 3600.0 * np.arange(1200), 1200), kiln())
    assert {gain.verdict for gain in result.card.outputs[0].gains.values()} == {"unknown"}


def test_setpoints_that_step_only_together_have_unknown_gains(kiln):
    result = train_model(kiln_history(by_the_clock, fan_law=lambda fuel: 25 + fuel / 2), kiln())
    assert caveats(result)["setpoints_moved_together"] == ["fuel", "fan"]
    assert {gain.verdict for gain in result.card.outputs[0].gains.values()} == {"unknown"}


@pytest.mark.parametrize(("fuel", "fan"), [("+", "0"), ("-", "+"), ("0", "-")])
def test_the_graph_has_each_declared_sign_everywhere(kiln, fuel, fan):
    x = np.random.default_rng(0).uniform(20, 80, (400, 2))
    heat = 40 * np.sin(x[:, 0] / 35) - 0.2 * x[:, 1]  # falls again at the highest fuel
    config = kiln(outputs={"heat": {"gains": {"fuel": fuel, "fan": fan}}})
    result = train_model(History(["fuel", "fan", "heat"], np.column_stack([x, heat]), None, 400), config)
    plant = shipped(result, config)
    for column, (name, sign) in enumerate({"fuel": fuel, "fan": fan}.items()):
        slopes, wanted = graph_slopes(plant, x, column), {"+": 1, "-": -1, "0": 0}[sign]
        assert np.all(slopes * wanted > -1e-3) if wanted else np.abs(slopes).max() < 1e-5
        assert np.sign(result.card.outputs[0].gains[name].value) == wanted


def test_a_valve_opened_against_unrecorded_heat_has_an_unknown_gain(tmp_path):
    result, config = train_case("feedback-wrong-sign", tmp_path)
    gain = result.card.outputs[0].gains["cooling_valve"]
    assert gain.verdict == "unknown"
    assert abs(gain.value - -0.08) < 2 * gain.error
    assert summary_of(result, config)["verdict"]["code"] == "not_ready"

    result, _ = train_case(
        "feedback-wrong-sign", tmp_path, outputs={"room_temp": {"gains": {"cooling_valve": "-"}}}
    )
    assert result.card.outputs[0].gains["cooling_valve"].value < 0
    assert caveats(result)["gain_contradicted"] == ["cooling_valve", "room_temp"]


def test_an_output_predicted_worse_than_by_its_mean_is_named(tmp_path):
    result, _ = train_case("negative-r2-no-warning", tmp_path)
    assert caveats(result)["output_not_predicted"] == ["purity"]
    assert result.card.outputs[0].gains["air"].verdict == "unknown"


def test_a_count_is_marked_as_whole(tmp_path):
    result, _ = train_case("whole-number-setpoint", tmp_path)
    assert [variable.whole for variable in result.card.inputs] == [True, False]


def test_a_model_with_a_version_1_card_still_opens():
    folder = HISTORIES / "one-objective"
    plant = PlantModel(
        load_config(folder / "plant.toml", {"model": {"path": folder / "card-version-1.onnx"}})
    )
    assert plant.card.version == 1
    assert [(output.gains, output.lag) for output in plant.card.outputs] == [({}, None)] * 2
    assert plant.envelope.holds(np.array([40.0, 75.0]))
    assert plant.surrogate.predict(np.array([[40.0, 75.0]]))[0, 1] == pytest.approx(80, abs=1)


@pytest.mark.parametrize(
    ("case", "setpoint", "allowed"),
    [("whole-number-setpoint", "pumps", {1, 2, 3}), ("feedback-wrong-sign", "cooling_valve", {60})],
)
def test_the_target_shown_can_be_run_and_is_no_mere_guess(tmp_path, case, setpoint, allowed):
    plant = shipped(*train_case(case, tmp_path))
    nominal = {name: tag.nominal for name, tag in plant.config.inputs.items()}
    shown = advise(plant, Snapshot.of_values(plant.config, nominal, 0), State())[0].setpoints[setpoint]
    assert {shown.next, shown.target} <= allowed


def test_each_input_gets_a_response_of_its_own(kiln):
    """The fan first cools by three times its lasting effect, and the fuel heats through a plain lag."""
    history = kiln_history(by_the_clock, dead_rows=0, upset=1)
    fan, kept = history.values[:, 1].round(1), np.exp(-60 / 600)
    history.values[:, 2] -= 3 * lfilter([1, -1], [1, -kept], fan - fan[0])
    heat = train_model(history, kiln()).card.outputs[0]
    for name, true in {
        "fuel": lambda t: 2 - 2 * np.exp(-t / 240),
        "fan": lambda t: -1 + np.exp(-t / 240) - 3 * np.exp(-t / 600),
    }.items():
        times, response = np.array([300, 600, 1200, 3600]), heat.responses[name]
        assert np.interp(times, response.times_s, response.values) == pytest.approx(true(times + 30), abs=0.2)
    assert 400 < heat.settling_s < 2000


def test_steps_of_a_slow_loop_are_found_in_the_values_entered(kiln):
    history = kiln_history(by_the_clock, upset=1)
    entered, kept = history.values[:, 0].round(1), np.exp(-1 / 25)
    history.values[:, 0] = 50 + lfilter([1 - kept], [1, -kept], entered - 50)
    entered = np.repeat(entered[::60], 60)
    history = History(
        [*history.names, "fuel_sp"], np.column_stack([history.values, entered]), history.times, 6000
    )
    result = train_model(
        history, kiln(inputs={"fuel": {"entered": "fuel_sp"}}, signals={"fuel_sp": {"column": "x"}})
    )
    assert result.movements["fuel"].steps > 80 and "setpoint_follows_output" not in caveats(result)
    assert result.card.outputs[0].gains["fuel"].value == pytest.approx(GAINS["fuel"], rel=0.1)


def test_an_output_that_a_controller_holds_flat_does_not_condemn_the_model(kiln):
    history = kiln_history(by_the_clock, rows=3000)
    level = np.random.default_rng(0).normal(50, 0.5, 3000)
    history = History(
        [*history.names, "level"], np.column_stack([history.values, level]), history.times, 3000
    )
    config = kiln(outputs={"level": {}}, constraints={"level": {"value": "level", "min": 30, "max": 70}})
    result = train_model(history, config)
    assert "output_not_predicted" not in caveats(result)
    assert {gain.verdict for gain in result.card.outputs[1].gains.values()} == {"known"}


def test_learning_on_line_starts_from_the_evidence_of_the_history(kiln):
    plant = shipped(train_model(kiln_history(by_the_clock, upset=1), config := kiln()), config)
    belief = belief_at(plant, State().fitted_to(plant).memory, np.array([50.0, 50.0]), 0.0)
    _, slopes, errors = belief.slopes([0, 1])
    assert slopes[:, 0] == pytest.approx(list(GAINS.values()), rel=0.05)
    assert np.all(errors[:, 0] < 0.1)
    assert belief.lag_s(0) == pytest.approx(240, rel=0.2)


def test_a_few_laboratory_results_count_once_each(tmp_path):
    folder = HISTORIES / "lab-result-held"
    config = load_config(folder / "plant.toml", {"training": {"steps": 300, "hidden": [8]}})
    result = train_model(read_for_training([folder / "process.csv", folder / "lab.csv"], config), config)
    (purity,) = result.card.outputs
    assert (result.rows_used, purity.r2 > 0.99) == (60, True)
    assert purity.gains["reflux"].value == pytest.approx(0.5, abs=0.02)


def test_setpoints_that_must_add_up_are_not_blamed_for_moving_together(kiln):
    config = kiln(constraints={"total": {"value": "fuel + fan", "equals": 100, "tolerance": 1}})
    result = train_model(kiln_history(by_the_clock, rows=3000, fan_law=lambda fuel: 100 - fuel), config)
    assert "setpoints_moved_together" not in caveats(result)
    assert all(each.is_tied for each in result.movements.values())
