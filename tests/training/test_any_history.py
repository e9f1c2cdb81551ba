import numpy as np
import pytest

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.fitting.pipeline import train_model
from advisor.training.fitting.report import training_report

KINDS_OF_INPUT = {
    "constant": lambda random, rows: np.full(rows, 50.0),
    "jumping": lambda random, rows: random.uniform(0, 100, rows),
    "wandering": lambda random, rows: 50 + random.normal(size=rows).cumsum(),
    "stepped": lambda random, rows: random.uniform(20, 80, rows).repeat(random.integers(2, 30))[:rows],
    "counted": lambda random, rows: random.integers(1, 3, rows).repeat(10)[:rows].astype(float),
    "late": lambda random, rows: 50.0 + 10 * (np.arange(rows) > 0.9 * rows),
}


def odd_plant(seed, folder):
    random = np.random.default_rng(seed)
    rows, count = random.choice([60, 200, 900]), random.integers(1, 4)
    x = np.column_stack(
        [KINDS_OF_INPUT[kind](random, rows) for kind in random.choice(list(KINDS_OF_INPUT), count)]
    )
    y = x @ random.normal(size=(count, 2)) * random.choice([0, 1, 1], 2) + random.choice(
        [0, 0.1]
    ) * random.normal(size=(rows, 2))
    y[random.random(rows) < random.choice([0, 0.7]), 1] = np.nan
    gaps = 1 + 50 * (random.random(rows) < random.choice([0, 0.02, 0.4]))
    times = random.choice([1.0, 60.0, 3600.0]) * gaps.cumsum() if random.random() < 0.8 else None
    signs = {f"x{at}": str(random.choice(["+", "-", "0"])) for at in range(count) if random.random() < 0.4}
    tables = {
        "name": "odd",
        "model": {"path": folder / "odd.onnx"},
        "inputs": {f"x{at}": {"bounds": (0, 100)} if at < 2 else {} for at in range(count)},
        "outputs": {"a": {"gains": signs}, "b": {"analyser": bool(seed % 2), "dead_time_s": 30 * (seed % 3)}},
        "objectives": {"cost": {"minimize": "a + b"}},
        "training": {"steps": 100, "hidden": [3]},
    }
    config = Config.model_validate(tables)
    return History(list(config.tags), np.hstack([x, y]), times, rows), config


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_an_odd_history_gives_a_model_that_opens_or_a_clear_refusal(tmp_path, seed):
    history, config = odd_plant(seed, tmp_path)
    try:
        result = train_model(history, config)
    except InputError as error:
        assert "usable" in str(error) or "dead_time_s" in str(error)
        return
    config.model.path.write_bytes(result.onnx())
    x = result.held.x
    np.testing.assert_allclose(PlantModel(config).surrogate.predict(x), result.model(x), rtol=1e-3, atol=0.05)
    assert "Gains" in training_report(result, config)
