"""Where a draft puts each tag, the pace that it sets, and the cure for a key in the wrong place."""

import re
import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter

from advisor.config import load_config
from advisor.errors import InputError
from advisor.training.exports.history import History
from advisor.training.exports.settling import estimate_settling
from tests.support.commands import advisor
from tests.support.exports import write
from tests.support.plants import BOILER, write_boiler
from tests.support.rig import boiler_card

ROWS = 8000
LAGS = np.arange(600)
RESPONSES = {  # to a step of one, by row
    "lag": 1 - np.exp(-(LAGS + 1) / 15),
    "dead time": (1 - np.exp(-(LAGS - 40).clip(0) / 5)),
    "overshoot": 1 - np.exp(-LAGS / 30) * np.cos(LAGS / 10),
    "inverse": 1 - 3 * np.exp(-LAGS / 20) + 2 * np.exp(-LAGS / 4),
}


def steps(random):
    return np.repeat(random.uniform(40, 60, ROWS).round(1), random.integers(100, 300, ROWS))[:ROWS]


def answer(response, setpoint):
    return np.convolve(setpoint - setpoint[0], np.diff(response, prepend=0))[:ROWS]


def wander(random):
    return lfilter([0.1], [1, -0.995], random.normal(size=ROWS))


def plant(seed, response):
    """The load's swing moves the power five times as much as the setpoints do."""
    random = np.random.default_rng(seed)
    air, damper = steps(random), steps(random)
    demand = 100 + 40 * np.sin(np.arange(ROWS) * 2 * np.pi / 1440) + 3 * wander(random)
    power = answer(response, air) - 0.5 * answer(response, damper) + demand + 0.5 * wander(random)
    table = {"air_sp": air, "damper": damper, "demand": demand, "power": power + random.normal(0, 0.3, ROWS)}
    return table | {"level": 50 + wander(random), "air": air + random.normal(0, 0.1, ROWS)}


def settling_of(table, outputs):
    history = History(list(table), np.column_stack(list(table.values())), 60.0 * np.arange(ROWS), ROWS)
    return estimate_settling(history, ["air_sp", "damper"], ["demand"], outputs)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", RESPONSES)
def test_the_settling_time_is_found_under_a_swinging_load_and_a_trip(shape, seed):
    response = RESPONSES[shape]
    true_s = 60 * (1 + np.flatnonzero(np.abs(response - 1) > 0.1 * np.abs(response).max())[-1])
    table = plant(seed, response)
    table["power"][3000:3100] = -500
    found = settling_of(table, ["power", "level"])
    assert 0.55 < found.seconds / true_s < 1.8
    assert found.unmoved == ["level"]


def test_no_settling_time_is_made_up_where_nothing_answers():
    assert [settling_of(plant(seed, 0 * LAGS), ["power", "level"]) for seed in range(5)] == [None] * 5


def write_export(folder, table):
    times = np.datetime64("2025-03-14T00:00:00") + 60 * np.arange(len(next(iter(table.values()))))
    return write(folder, [["Time", *table], *zip(times, *np.round(list(table.values()), 3), strict=True)])


async def test_a_draft_needs_only_its_bounds_and_goals_and_only_outputs_that_matter_set_the_pace(tmp_path):
    table = plant(0, RESPONSES["lag"])
    table["lining"] = answer(1 - np.exp(-LAGS / 100), table["damper"]) + table.pop("level") / 10
    table["stack"] = table["power"] / 2
    export, path = write_export(tmp_path, table), tmp_path / "plant.toml"
    await advisor("init", tmp_path, "--from", export)
    marked = re.sub(
        r"(?m)^# (bounds|max_move|\[objec|minimize|\[constr|value|max|running)", r"\1", path.read_text()
    )
    path.write_text(marked)
    config = load_config(path)
    assert {name: tag.entered for name, tag in config.setpoints.items()} == {"damper": None, "air": "air_sp"}
    assert (list(config.inputs)[-1], list(config.outputs)) == ("demand", ["power", "lining", "stack"])
    assert (config.steady_state.window_s, config.schedule.interval_s) == (2700, 120)  # it settles in 34 min
    assert "warning" not in (await advisor("inspect", export, "--config", path))[1]

    path.write_text(marked.replace('"stack"\n', '"lining"\n').replace('column = "lining"', "#"))
    assert (
        "warning: steady_state.window_s is 2700, but"
        in (await advisor("inspect", export, "--config", path))[1]
    )


async def test_demand_and_weather_are_measured_inputs(tmp_path):
    random = np.random.default_rng(0)
    loads = ["Steam demand", "OutdoorAirTemp", "wet_bulb", "Außentemperatur", "Feed (t/h)", "Load1"]
    results = ["Feed valve", "Motor load", "Oxygen demand", "Feedwater flow", "Download", "Window temp"]
    table = {
        name: random.normal(50, 5, 40) for name in [*loads, *results, "Feed 2", "Feed 2 SP", "Power tariff"]
    }
    await advisor("init", tmp_path, "--from", write_export(tmp_path, table))
    draft = tomllib.loads((tmp_path / "plant.toml").read_text(encoding="utf-8"))
    assert [[tag["column"] for tag in draft[key].values()] for key in ("inputs", "outputs", "signals")] == [
        ["Feed 2", *loads],
        results,
        ["Feed 2 SP", "Power tariff"],
    ]


@pytest.mark.parametrize(
    ("heading", "line", "cure"),
    [
        ("[outputs.fuel]", "bounds = [1, 2]", "if fuel is one, head its table [inputs.fuel]"),
        ("[inputs.load]", "analyser = true", "if load is one, head its table [outputs.load]"),
        ("[outputs.fuel]", "max = 5", 'goes in a [constraints.NAME] table, with value = "fuel"'),
        ("[outputs.fuel]", "window_s = 5", "belongs under [steady_state]"),
        ("[outputs.fuel]", 'minimize = "fuel"', "belongs under [objectives.NAME]"),
        ("[model]", 'name = "x"', "at the top of the file"),
    ],
)
def test_a_key_under_the_wrong_heading_is_told_where_to_go(tmp_path, heading, line, cure):
    with pytest.raises(InputError, match=f"unknown key.*{re.escape(cure)}"):
        load_config(write_boiler(tmp_path, BOILER.replace(heading, f"{heading}\n{line}")))


@pytest.mark.parametrize(
    ("window_s", "settling_s", "suited"),
    [(600, 28_000, 28_800), (28_800, 500, 600), (600, 60, None), (600, 1500, None), (0, 28_000, None)],
)
async def test_check_warns_of_a_window_far_from_what_training_found(tmp_path, window_s, settling_s, suited):
    card = boiler_card()
    outputs = [output.model_copy(update={"settling_s": settling_s}) for output in card.outputs]
    text = re.sub(r"window_s = .*", f"window_s = {window_s}", BOILER)
    _, said = await advisor(
        "check", write_boiler(tmp_path, text, card.model_copy(update={"outputs": outputs}))
    )
    assert re.findall(r"window_s is .* Set it to (\d+)", said) == ([str(suited)] if suited else [])


async def test_a_laboratorys_result_is_drafted_as_an_analyser_and_not_as_a_setpoint(tmp_path):
    random = np.random.default_rng(0)
    table = {"Reflux": random.uniform(20, 30, 60).repeat(4), "Purity": random.uniform(90, 95, 30).repeat(8)}
    times = np.datetime64("2025-03-14T00:00:00") + 3600 * np.arange(240)
    export = write(tmp_path, [["Time", *table], *zip(times, *table.values(), strict=True)])
    await advisor("init", tmp_path, "--from", export)
    draft = tomllib.loads((tmp_path / "plant.toml").read_text())
    assert list(draft["inputs"]) == ["reflux"]
    assert draft["outputs"] == {"purity": {"column": "Purity", "analyser": True}}
