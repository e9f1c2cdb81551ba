import math
from dataclasses import replace

import numpy as np
import pytest

from simulator.dynamics import Plant
from simulator.flowsheet import NEW, Condition, steady_state
from simulator.scenarios import HOUR, MINUTE, SCENARIOS, WORN
from simulator.tags import INSTRUMENTS, LIMITS, NOMINAL


def still(name, seed=0):
    return Plant(replace(SCENARIOS[name], drifting=False), seed)


def series(samples, name):
    return np.array([sample.values[name] for sample in samples])


def test_the_seed_alone_decides_the_samples():
    first, again, other = (Plant(seed=seed).run(5, 10) for seed in (1, 1, 2))
    assert first == again != other


def test_a_run_equals_its_steps():
    scenario = replace(SCENARIOS["trip"], start_s=100, wears_to=WORN, loads=(1.2,))
    stepped = Plant(scenario)
    for sample in Plant(scenario).run(20, 150, {"ng_fuel": 5}):
        step = stepped.step(150, {"ng_fuel": 5} if stepped.time == 0 else None)
        assert step.values == pytest.approx(sample.values, rel=1e-6)


def test_a_steady_plant_shows_its_steady_state_under_instrument_noise():
    samples = Plant(SCENARIOS["steady"]).run(600, 10)
    true = NOMINAL | steady_state(NOMINAL)
    assert {name: series(samples, name).mean() for name in INSTRUMENTS} == pytest.approx(true, rel=5e-3)
    assert series(samples, "air_flow").std() / true["air_flow"] == pytest.approx(0.002, rel=0.15)
    assert series(samples, "tube_wall_temp").std() == pytest.approx(0.3, rel=0.15)
    assert len(set(series(samples, "syngas_ch4"))) == math.ceil(6000 / 180)


def test_a_move_lags_and_settles_within_minutes():
    plant = Plant(SCENARIOS["steady"])
    before, after = (steady_state(NOMINAL | {"ng_fuel": fuel})["tube_wall_temp"] for fuel in (6.5, 7.5))
    done = (series(plant.run(30, 10, {"ng_fuel": 7.5}), "tube_wall_temp") - before) / (after - before)
    assert done[0] < 0.3 and done[-1] == pytest.approx(1, abs=0.04)


def test_a_loop_clamps_its_setpoint_and_ignores_nonsense():
    plant = Plant()
    plant.step(1, {"air_flow": 1e30, "ng_fuel": math.nan, "ng_feed": -math.inf})
    assert plant.setpoints["air_flow"] == LIMITS["air_flow"][1]
    assert (plant.setpoints["ng_fuel"], plant.setpoints["ng_feed"]) == (6.5, 36)


def test_a_loop_in_manual_follows_its_setpoint_only_once_back_in_automatic():
    plant = Plant()
    plant.manual = {"air_flow"}
    assert plant.step(600, {"air_flow": 250}).values["air_flow"] == pytest.approx(295, rel=0.01)
    plant.manual = set()
    assert plant.step(600).values["air_flow"] == pytest.approx(250, rel=0.01)


def test_feed_gas_and_weather_drift():
    samples = Plant().run(96, HOUR)
    assert np.ptp(series(samples, "ambient_temp")) > 10
    assert np.ptp(series(samples, "ng_ch4")) > 0.8
    assert 0.018 < np.ptp(series(samples, "ng_feed")) / 36 < 0.04


def test_the_flows_follow_a_change_of_load():
    samples = still("load-change").run(20, 10 * MINUTE)
    for name in ("ng_feed", "air_flow", "water_flow"):
        assert series(samples, name)[[2, 6, 19]] / NOMINAL[name] == pytest.approx([1, 1.2, 0.8], rel=0.01)


def test_the_gas_turns_richer():
    assert series(still("gas-quality-step").run(2, 30 * MINUTE), "ng_c2h6") == pytest.approx([5, 7], abs=0.1)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("catalyst-ageing", NEW, Condition(0.5, 1)), ("fouling", NEW, Condition(1, 0.8)), ("aged", WORN, WORN)],
)
def test_wear_shows_in_the_tube_wall(name, first, last):
    expected = [steady_state(NOMINAL, condition)["tube_wall_temp"] for condition in (first, last)]
    assert series(still(name).run(10, 30 * MINUTE), "tube_wall_temp")[[0, -1]] == pytest.approx(
        expected, abs=1.2
    )


def test_the_different_reformer_settles_where_its_condition_says():
    plant = still("different")
    true, designed = steady_state(NOMINAL, plant.condition), steady_state(NOMINAL)
    samples = plant.run(200, MINUTE)
    assert {name: series(samples, name).mean() for name in true} == pytest.approx(true, rel=3e-3)
    assert true["syngas_co"] > 1.5 * designed["syngas_co"]
    for name, factor in vars(plant.condition).items():
        assert (steady_state(NOMINAL, Condition(**{name: factor})) == designed) == (factor == 1)


def test_the_slow_reformer_has_slow_outputs_and_quick_loops():
    plant = still("different-slow")
    before, after = (steady_state(NOMINAL | {"ng_fuel": fuel}, plant.condition) for fuel in (6.5, 8.5))
    samples = plant.run(30, INSTRUMENTS["tube_wall_temp"].lag_s, {"ng_fuel": 8.5})
    done = samples[-1].values["tube_wall_temp"] - before["tube_wall_temp"]
    assert done / (after["tube_wall_temp"] - before["tube_wall_temp"]) == pytest.approx(0.63, abs=0.04)
    assert samples[1].values["ng_fuel"] == pytest.approx(8.5, rel=0.01)


def test_continuous_instruments_wander_with_a_memory_of_three_minutes():
    wandering, calm = (still(name).run(3000, MINUTE) for name in ("different-wandering", "different"))
    wander = series(wandering, "stack_temp") - series(calm, "stack_temp")
    assert wander.std() == pytest.approx(3 * 0.3, rel=0.1)
    assert np.corrcoef(wander[3:], wander[:-3])[0, 1] == pytest.approx(math.exp(-1), abs=0.08)
    assert (series(wandering, "syngas_co") == series(calm, "syngas_co")).all()


def test_a_drifting_meter_misreads_an_unchanged_plant():
    drifting, sound = (still(name).step(5 * HOUR).values for name in ("sensor-drift", "steady"))
    assert drifting == pytest.approx(sound | {"h2_product": 1.04 * sound["h2_product"]})


def test_failed_sensors_come_back():
    frozen, bad = (Plant(SCENARIOS[name]).run(90, MINUTE) for name in ("frozen-sensor", "bad-quality"))
    assert np.flatnonzero(np.diff(series(frozen, "ng_feed")) == 0).tolist() == list(range(38, 78))
    assert not any(sample.bad for sample in frozen)
    assert [sample.time / MINUTE for sample in bad if sample.bad == {"ng_feed"}] == list(range(40, 80))


def test_a_trip_stops_the_plant_and_it_restarts():
    samples = still("trip").run(100, MINUTE)
    before, down, after = samples[30], samples[60], samples[-1]
    assert (before.running, down.running, after.running) == (True, False, True)
    assert down.values["h2_product"] < 0.01 and down.values["tube_wall_temp"] < 400
    assert after.values["h2_product"] == pytest.approx(before.values["h2_product"], rel=0.01)


def test_the_daily_feed_and_tariff_repeat_and_no_setpoint_follows_them():
    scenario = replace(SCENARIOS["daily"], drifting=False)
    samples = Plant(scenario).run(48, HOUR)
    feed = series(samples, "ng_feed").reshape(2, 24) / NOMINAL["ng_feed"]
    assert feed[:, 11] - feed[:, 2] == pytest.approx(0.15, abs=0.01)
    assert samples[11].setpoints == samples[2].setpoints
    assert [scenario.gas_price(hour * HOUR) for hour in (3, 12, 18, 27, 42)] == [60, 75, 90, 60, 90]
