"""Whatever the meters and the operators do, the belief stays finite and can be stored."""

import numpy as np
import pytest

from advisor.advice import Reading, State
from advisor.advice.belief.intake import take_in
from advisor.advice.belief.learn import learn
from advisor.advice.checked.stage import check
from tests.support.rig import TWO_TAGS, Rig, boiler_card


@pytest.mark.parametrize("seed", range(6))
def test_the_belief_survives_any_readings(tmp_path, seed):
    random = np.random.default_rng(seed)
    outputs = {"fuel": {"analyser": seed % 3 == 2, "dead_time_s": 100 * (seed % 2)}}
    tables = {"outputs": outputs, "window_s": 0 if seed % 6 == 4 else 200, **(TWO_TAGS if seed % 2 else {})}
    rig = Rig(tmp_path, noise=random.choice([0, 1]), lag_s=random.choice([0, 300]), **tables)
    for _ in range(60):
        rig.forced, event = {}, random.integers(12)
        if event < 4:
            rig.inputs |= {"air": random.uniform(30, 55), "load": random.uniform(30, 50)}
        elif event < 7:
            wild = random.choice([0, -5, 1e3, 1e12, 1e19, np.nan])
            rig.forced[random.choice(["fuel", "air", "load", "air_sp"])] = Reading(wild)
        elif event == 7:
            rig.fuel_offset = random.normal(0, 0.2)
        elif event == 8:
            rig.clock += random.choice([1e3, 1e6, 1e8])
        elif event == 9:
            rig.restart(card=random.choice([None, boiler_card()]))
        rig.sample(random.choice([1, 3, 40]))
        checked, state = check(rig.plant, rig.window.snapshot(rig.clock, rig.epoch + rig.clock), rig.state)
        memory, prior = take_in(rig.plant, checked.seen, state.memory, {})
        if checked.is_readable:
            learned = learn(
                rig.plant, memory, prior, checked.seen.latest_inputs(rig.plant.config), checked.time
            )
            memory, belief = learned.memory, learned.belief
            assert np.isfinite(
                [belief.present_variances, belief.drift, learned.noise, learned.settling_s]
            ).all()
        stored = state.model_copy(update={"memory": memory, "time": checked.time}).model_dump_json()
        rig.state = State.model_validate_json(stored)
