from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.config import load_config
from advisor.config.examples import EXAMPLES
from advisor.errors import InputError
from advisor.model.card import Lag, ModelCard, Prediction, StepResponse, Variable
from advisor.model.plant import PlantModel
from advisor.rehearsal.loads import replayed_loads, steady_loads
from advisor.rehearsal.settings import Ports, checked_speed, rehearsal_config
from advisor.rehearsal.stand_in import StandIn
from tests.support.plants import boiler, boiler_outputs

BEFORE, AFTER = boiler_outputs(40, 44, 20), boiler_outputs(40, 46, 20)


def stand_in(folder, fuel=None, **tables):
    """`fuel` is what the card says of that output. Its meters have no noise."""
    ranges = {"load": (30, 50), "air": (20, 60), "damper": (0, 100)}
    card = ModelCard(
        inputs=[Variable(name=name, low=low, high=high) for name, (low, high) in ranges.items()],
        outputs=[
            Prediction(name=name, low=0, high=99, rmse=0, r2=1, **said)
            for name, said in (("fuel", fuel or {}), ("nox", {}))
        ],
    )
    plant = boiler(folder, card, **tables)
    return StandIn(plant, steady_loads(plant))


def shares_of_a_step(plant, times):
    plant.enter(100, {"air": 46})
    fuel = np.array([plant.readings(100 + time)["fuel"] for time in times])
    return (fuel - BEFORE["fuel"]) / (AFTER["fuel"] - BEFORE["fuel"])


def test_an_inverse_response_in_the_card_is_played_and_ends_on_the_model(tmp_path):
    slope, shape = float(AFTER["fuel"] - BEFORE["fuel"]) / 2, np.array([0, -0.5, 0.4, 1.3, 1])
    table = StepResponse(times_s=[0, 60, 300, 600, 1200], values=list(slope * shape), uncertainty=[0] * 5)
    plant = stand_in(tmp_path, {"responses": {"air": table}})
    assert shares_of_a_step(plant, [*table.times_s, 9000]) == pytest.approx([*shape, 1], abs=0.04)


@pytest.mark.parametrize("source", ["card", "config"])
def test_with_no_response_a_lag_and_a_dead_time_serve(tmp_path, source):
    times = {"time_constant_s": 200, "dead_time_s": 100}
    said = {"fuel": {"lag": Lag(error_s=0, **times)}} if source == "card" else {"outputs": {"fuel": times}}
    shares = shares_of_a_step(stand_in(tmp_path, **said), [95, 300, 3000])
    assert shares == pytest.approx([0, 0.63, 1], abs=0.03)


@given(st.lists(st.tuples(st.floats(0, 2000), st.floats(20, 60), st.floats(0, 100)), min_size=1, max_size=8))
def test_after_any_entries_it_settles_on_the_model(tmp_path_factory, entries):
    plant, time = stand_in(tmp_path_factory.mktemp("plant"), steady_state={"window_s": 600}), 0.0
    for wait_s, air, damper in entries:
        time += wait_s
        plant.enter(time, {"air": air, "damper": damper})
    assert plant.readings(time + 2000)["nox"] == pytest.approx(boiler_outputs(40, air, damper)["nox"], 1e-4)


def test_setpoints_that_must_add_up_follow_their_demand(tmp_path):
    header = {"value": "air + damper - load", "equals": 24, "tolerance": 0.5}
    plant = stand_in(tmp_path, constraints={"header": header})
    plant.enter(0, {"load": 44})
    assert [plant.readings(1)[name] for name in ("load", "air", "damper")] == pytest.approx([44, 46, 22])
    plant.enter(2, {"air": 47, "damper": 21})
    assert [plant.readings(3)[name] for name in ("load", "air", "damper")] == pytest.approx([44, 47, 21])


def test_an_analyser_holds_its_result(tmp_path):
    plant = stand_in(tmp_path, steady_state={"window_s": 600}, outputs={"fuel": {"analyser": True}})
    shares = shares_of_a_step(plant, [0, 190, 210, 490])
    assert shares[0] == shares[1] < shares[2] == shares[3]


@pytest.mark.parametrize(
    ("entry", "said"), [({"air": 440}, "takes values from 10 to 70"), ({"airr": 1}, "Did you mean 'air'")]
)
def test_a_wrong_entry_changes_nothing(tmp_path, entry, said):
    plant = stand_in(tmp_path)
    with pytest.raises(InputError, match=said):
        plant.enter(0, {"damper": 30, **entry})
    assert plant.entered == {"load": 40, "air": 44, "damper": 20}


def test_loads_are_replayed_without_shutdowns_and_bad_values_and_then_again(tmp_path):
    loads = [30, 32, "Bad", 36, *[0] * 20, 40, 42]
    rows = [f"2025-01-01 00:{minute:02}:00,{load},47" for minute, load in enumerate(loads)]
    (export := tmp_path / "export.csv").write_text("\n".join(["time,load,air", *rows]))
    model = boiler(tmp_path, steady_state={"running": "load > 5"})
    plant = StandIn(model, replayed_loads(model, [export]))
    replayed = [plant.readings(60 * minute)["load"] for minute in (0, 2, 3, 13.5, 24, 25, 26, 27)]
    assert replayed == [30, 34, 36, 38, 40, 42, 30, 32]
    assert plant.entered == {"air": 47, "damper": 20}
    with pytest.raises(InputError, match="follows the export"):
        plant.enter(0, {"load": 41})


def test_a_daily_load_keeps_its_hour_across_gaps_and_repeats(tmp_path):
    hours = [*range(5, 30), *range(200, 230)]
    rows = [f"{np.datetime64('2025-01-06T00:00') + 60 * hour}Z,{30 + hour % 24}" for hour in hours]
    (export := tmp_path / "export.csv").write_text("\n".join(["time,load", *rows]))
    loads = replayed_loads(boiler(tmp_path), [export])
    start = loads.start_after(1.8e9)
    assert start >= 1.8e9 and f"{datetime.fromtimestamp(start, UTC):%a %H:%M}" == "Mon 05:00"
    assert list(loads.traces["load"].at(3600 * np.array([7.0, 31, 79]))) == [42, 42, 42]


def test_the_stand_in_serves_all_that_the_reformer_reads_under_its_own_names(tmp_path):
    plant = PlantModel(load_config(EXAMPLES / "reformer.toml"))
    config = rehearsal_config(plant, 60, Ports(1, 2, 3), tmp_path)
    PlantModel(config)
    assert config.tags.keys() == config.nodes.keys() == StandIn(plant, steady_loads(plant)).readings(0).keys()
    assert config.nodes["air_flow_sp"].endswith(";s=FIC202.SP")


@pytest.mark.parametrize("speed", [0, 601, float("nan")])
def test_a_speed_at_which_no_window_could_fill_is_refused(tmp_path, speed):
    config = boiler(tmp_path, steady_state={"window_s": 600}).config
    assert checked_speed(config, None) == 60
    with pytest.raises(InputError, match="from 1 to 600"):
        checked_speed(config, speed)
