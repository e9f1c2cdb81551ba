"""What repeats each day, and no input explains, is learned as that, and is foreseen."""

from dataclasses import replace

import numpy as np
import pytest

from advisor.advice import State
from advisor.advice.belief.basis import Basis, choose_terms
from advisor.advice.belief.learn import belief_at
from advisor.config import load_config
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.fitting.pipeline import train_model

HOUR, DAY = 3600.0, 86400.0
POND = """
name = "pond"
model.path = "pond.onnx"
training = {steps = 300, hidden = [8]}
steady_state = {window_s = 14400, sample_s = 1800}
inputs.air = {bounds = [0, 10]}
outputs.oxygen = {}
objectives.cheap.minimize = "air"
constraints.alive = {value = "oxygen", min = 0}
"""


def by_sunlight(times):
    return 3 * np.maximum(np.sin(2 * np.pi * times / DAY), 0)


@pytest.fixture(scope="module")
def history():
    random, times = np.random.default_rng(0), np.arange(0, 16 * DAY, 1800)
    air = random.uniform(4, 6, len(times))[np.arange(len(times)) // 55]
    oxygen = 0.5 * air + by_sunlight(times) + random.normal(0, 0.1, len(times))
    return History(["air", "oxygen"], np.column_stack([air, oxygen]), times, len(times), dated=True)


def belief_from(history, folder):
    """At midnight, as if the level had been measured."""
    (folder / "pond.toml").write_text(POND)
    config = load_config(folder / "pond.toml")
    config.model.path.write_bytes(train_model(history, config).onnx())
    plant = PlantModel(config)
    memory = State().fitted_to(plant).memory
    knowledge = plant.predictions["oxygen"].knowledge.model_copy(update={"time": 20 * DAY})
    known = memory.outputs["oxygen"].model_copy(update={"knowledge": knowledge})
    memory = memory.model_copy(update={"outputs": {"oxygen": known}, "terms": plant.card.terms})
    return belief_at(plant, memory, np.array([5.0]), 20 * DAY)


def test_a_daily_cycle_hides_no_slope_and_is_foreseen(history, tmp_path):
    belief, leads_s = belief_from(replace(history, zoned=True), tmp_path), HOUR * np.arange(1, 24, 2)
    assert belief.slopes([0])[1].item() == pytest.approx(0.5, abs=0.05)
    assert belief.daily_changes(leads_s)[:, 0] == pytest.approx(by_sunlight(leads_s), abs=0.25)


def test_a_history_with_no_time_zone_gives_the_cycle_no_hour(history, tmp_path):
    belief = belief_from(history, tmp_path)
    assert belief.slopes([0])[1].item() == pytest.approx(0.5, abs=0.05)
    assert not belief.daily_changes(HOUR * np.arange(24)).any()


def test_a_readings_daily_terms_are_their_means_over_its_time():
    terms = choose_terms("a", np.zeros(1), np.ones(1), [True], has_time=True)
    basis, times = Basis(terms.model_copy(update={"harmonics": 8}), "a"), 1.8e9 + np.linspace(0, 9000, 9001)
    at_moments = basis.daily_terms(times, times)
    assert basis.daily_terms(times[:1], times[-1:])[0] == pytest.approx(at_moments.mean(axis=0), abs=1e-3)
    assert at_moments[:, 0] == pytest.approx(np.cos(2 * np.pi * times / DAY), abs=1e-6)
