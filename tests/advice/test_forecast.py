"""The forecast of measured inputs, alone and as the advice uses it."""

import numpy as np
import pytest

from advisor.advice import State
from advisor.advice.forecast.forecast import Course
from advisor.advice.forecast.pattern import pattern_of
from advisor.advice.forecast.watched import Watched
from advisor.model.card import SLOT_S, Trace
from tests.support.rig import START, THRIFTY, Rig, boiler_card, codes, watched

HOUR, DAY = 3600.0, 86400.0


def by_day(times):
    return np.interp(times % DAY / HOUR, [0, 9, 11, 17, 19, 24], [36, 36, 46, 46, 36, 36])


def wander(seed, count):
    return np.cumsum(np.random.default_rng(seed).normal(0, 0.05, count))


def course(load, days, seed=0):
    """After so many days of samples, which end at 08:00."""
    times = START + np.arange(-days * DAY, 0, 300)
    values = load(times) + wander(seed, len(times))
    seen = Watched(sensor="").with_samples(times, values).with_samples(np.array([START]), values[-1:])
    return Course(pattern_of(seen.means, None, int(START // SLOT_S)), START, values[-1], 0, (-np.inf, np.inf))


def test_a_daily_pattern_is_foreseen_from_two_days():
    load = course(by_day, 2)
    assert load.at(np.array([0.5, 4, 13]) * HOUR) - load.value == pytest.approx([0, 10, 0], abs=1.2)


@pytest.mark.parametrize("seed", range(8))
def test_with_no_pattern_none_is_assumed_and_the_uncertainty_is_the_wanderings(seed):
    load = course(lambda times: 40.0, 3 + 3 * seed, seed)
    assert np.ptp(load.pattern.profile) < 0.2
    assert load.pattern.spread(np.array(HOUR)) == pytest.approx(0.05 * 12**0.5, rel=0.3)


def test_one_step_is_no_pattern():
    assert not course(lambda times: 40.0 + 5 * (times > START - 1.5 * DAY), 3).pattern.profile.round(1).any()


def test_a_weekend_is_told_from_a_weekday():
    def load(times):
        return np.where((times - START + 8 * HOUR) // DAY % 7 < 2, 36, by_day(times))

    ahead = course(load, 21)
    noons = ahead.at(np.array([4, 52]) * HOUR) - ahead.value
    assert noons == pytest.approx([0, 10], abs=2.5)


def test_a_pattern_that_has_ended_is_dropped():
    load = course(lambda times: np.where(times < START - 5 * DAY, by_day(times), 36), 20)
    assert np.ptp(load.pattern.profile) < 1


def test_samples_count_once_and_survive_a_restart():
    times = START + np.arange(0, 4000, 10.0)
    whole = Watched(sensor="").with_samples(times, times - START)
    first = State(watched={"load": Watched(sensor="").with_samples(times[:250], times[:250] - START)})
    stored = State.model_validate_json(first.model_dump_json()).watched["load"]
    assert stored.with_samples(times[200:], times[200:] - START) == whole


def daily_rig(folder):
    """At 08:00, an hour before its load rises, which its history shows."""
    slots = int(START // SLOT_S) - np.arange(7 * 48, 0, -1)
    trace = Trace(
        first_slot=slots[0], means=tuple(by_day((slots + 0.5) * SLOT_S) + 3 * wander(0, len(slots)))
    )
    card = boiler_card().model_copy(update={"traces": {"load": trace}})
    tables = {"constraints": {"air_ratio": {"min": 1.2}}, "inputs": {"damper": {"locked": True}}}
    rig = Rig(folder, noise=0.2, window_s=1200, card=card, moves={"tests": False}, **tables, **THRIFTY)
    rig.inputs.update(load=36.0, air=36.0, damper=60)
    return rig


def test_the_advice_moves_ahead_of_a_ramp_says_so_beforehand_and_is_not_withheld(tmp_path):
    rig = daily_rig(tmp_path)
    first = rig.wait(1200)
    assert max(first.outlook.inputs["load"].values) == pytest.approx(46, abs=1)
    assert min(first.outlook.constraints["air_ratio"]) > 1.2
    assert first.plan[0].setpoints["air"] > 36 and "rise in" in first.plan[0].why
    ratios = []
    for _ in range(18):
        rig.follow()
        for _ in range(10):
            rig.inputs["load"] = float(by_day(START + rig.clock))
            rig.sample(6)
            ratios.append(rig.true()["air_ratio"])
        assert rig.advise().status != "withheld"
    assert min(ratios) > 1.2 and rig.inputs["load"] == 46


def test_a_jump_that_the_pattern_does_not_hold_is_an_upset(tmp_path):
    rig = watched(tmp_path, card=daily_rig(tmp_path).plant.card)
    rig.inputs["load"] = 46
    assert codes(rig.cycle().reasons) == [("not_steady", "load")]


@pytest.mark.parametrize("seed", range(4))
def test_a_restless_history_lends_no_pattern_and_no_lasting_doubt_to_a_calm_load(seed):
    random, first = np.random.default_rng(seed), int(START // SLOT_S)
    steps = random.uniform(28, 44, 7 * 48)[np.cumsum(random.random(7 * 48) < 0.3) - 1]
    history = Trace(first_slot=first - 8 * 48, means=tuple(steps))
    times = START + np.arange(0, 2 * DAY, 300)
    values, seen, patterns = 36 + wander(seed, len(times)), Watched(sensor=""), []
    for hour in range(47):
        seen = seen.with_samples(times[: 12 * hour + 13], values[: 12 * hour + 13])
        patterns.append(pattern_of(seen.means, history, first + 2 * hour + 2))
    assert max(np.ptp(each.profile) for each in patterns) < 0.5
    assert max(each.wander for each in patterns[12:]) < 0.3
