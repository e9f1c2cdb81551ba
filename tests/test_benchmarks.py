"""The closed-loop benchmark's own parts: its generated plants, its operator and its scorer."""

import numpy as np
import pytest

from benchmarks.closed_loop import score as scoring
from benchmarks.closed_loop.plants.equations import EquationPlant
from benchmarks.closed_loop.plants.generated import Generated
from benchmarks.closed_loop.plants.textbook import Benoit
from benchmarks.closed_loop.process import BROKEN, HOUR, TripError, Truth
from benchmarks.closed_loop.rows import Row, Targets
from benchmarks.closed_loop.run import Habits, Run
from benchmarks.closed_loop.tables import markdown, misses


def a_day_of(plant):
    random = np.random.default_rng(0)
    conditions = plant.conditions(random, 288, is_history=False)
    return conditions, plant.practice(random, conditions, is_history=False)


@pytest.mark.parametrize("seed", range(10))
def test_a_generated_plant_starts_safe_and_no_point_beats_its_optimum(seed):
    plant, random = Generated(seed), np.random.default_rng(seed)
    conditions, usual = a_day_of(plant)
    start = plant.at_rest(conditions | usual)
    assert plant.excess(start).max() < 0

    now = {name: column[100] for name, column in conditions.items()}
    optimum = plant.optimum(now)
    best, tries = plant.at_rest(now | optimum), {}
    for name in plant.setpoints:
        low, high = plant.tables()["inputs"][name]["bounds"]
        tries[name] = np.clip(optimum[name] + 0.1 * (high - low) * random.normal(size=2000), low, high)
    near, gain = plant.at_rest(now | tries), start["cost"][100] - best["cost"]
    assert gain > 5 and plant.excess(best) < 1e-4
    assert near["cost"][plant.excess(near) <= 0].min() > best["cost"] - 1e-3 * gain


@pytest.mark.parametrize("seed", range(5))
def test_a_generated_plant_settles_to_its_steady_state_however_it_is_stepped(seed):
    plant = Generated(seed)
    conditions, usual = a_day_of(plant)
    inputs = {name: np.full(288, column[0]) for name, column in (conditions | usual).items()}
    inputs["u1"][10:] += plant.tables()["inputs"]["u1"]["max_move"]
    inputs |= {f"{name}_meter": np.zeros(288) for name in plant.outputs}
    whole, respond = plant.response()(inputs)["cost"], plant.response()
    parts = [respond({name: each[at : at + 4] for name, each in inputs.items()}) for at in range(0, 288, 4)]
    assert np.concatenate([part["cost"] for part in parts]) == pytest.approx(whole)
    assert whole[[9, -1]] == pytest.approx(plant.settled(inputs)["cost"][[9, -1]])


def test_a_plant_left_alone_gains_nothing_and_one_led_by_its_optimum_gains_all(monkeypatch):
    monkeypatch.setattr("benchmarks.closed_loop.plants.equations.cached_arrays", lambda *given: given[-1]())
    equations = Generated(1)
    equations.days = 1
    idle, led = EquationPlant(equations, 1), EquationPlant(equations, 1)
    idle.run(288, {})
    optima = led._optima()
    for at in range(28):
        led.run(10, {name: optima[name][at] for name in equations.setpoints})
    assert not idle.truth().gain.any() and idle.excess() < BROKEN
    assert led.truth().gain.sum() / led.truth().attainable.sum() == pytest.approx(1, abs=0.05)


def test_a_late_operator_enters_a_move_once_its_delay_is_over():
    run = Run(Benoit(0), 0, habits=Habits(delay_s=900, rest_s=0)).until(1)
    shown_at = next(time for time, status in run.statuses if status == "move")
    assert run.entries[0].time == shown_at + 900


class Scripted(Benoit):
    """Shows no tag. It gains all that it can, but for half an hour past a limit, and then trips."""

    def run(self, samples, entries):
        if self.time >= 2 * HOUR:
            raise TripError("too hot")
        return [(time, {}) for time, _ in super().run(samples, entries)]

    def truth(self):
        gain = np.array([4.0, -2.0, 4.0])
        return Truth(HOUR * np.array([0.5, 1, 2]), gain, np.full(3, 4.0), {"cost": -gain}, gain < 0)


def test_the_score_counts_the_whole_run_and_a_trip(monkeypatch):
    monkeypatch.setitem(
        scoring.ROWS, "scripted", Row("Scripted", Scripted, 3, Targets(0.6, 0.7), interval_s=1800)
    )
    result = scoring.score("scripted", "exact", 0)
    assert (result.share, result.past, result.silent_past) == pytest.approx((0.625, 0.25, 0.25))
    assert (result.hours, result.trip, result.true_benefit["cost"].total) == (2, "too hot", -5)
    assert [line["gain"] for line in result.trace] == [4, -2, 4, 4]
    assert "| Scripted | 1 | 62.5 (62.5) |" in markdown([[result]])
    assert misses([result]) == ["scripted, exact: no trip", "scripted, exact: the worst share"]
