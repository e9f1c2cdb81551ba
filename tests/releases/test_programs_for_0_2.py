"""Programs written for release 0.2 (d0b88af) still reach their result. They pass on it unchanged."""

import httpx
import pytest

import advisor
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.processes import Daemon
from tests.support.rig import boiler_card
from tests.support.threaded_plant import ThreadedPlant

CONFIG = BOILER.replace("max = 1.4", "max = 1.4\nadjustable = [1.02, 1.5]")
CONFIG += '[policy]\nkind = "weights"\nweights.efficiency = 1\n'


@pytest.mark.parametrize("interval_s", [300, 600])
def test_a_simulation_that_enters_each_step_ends_at_the_best_point_of_a_plant_unlike_its_model(
    tmp_path, interval_s
):
    unit = advisor.Advisor(
        write_boiler(tmp_path, CONFIG.replace("window_s = 0", "window_s = 600"), boiler_card())
    )
    inputs, statuses, outcomes = {"load": 40.0, "air": 42.0, "damper": 30.0}, set(), []
    for time_s in range(0, 8 * 3600, 60):
        fuel = float(boiler_outputs(**inputs)["fuel"]) + 0.1
        assert inputs["air"] / (9.5 * fuel) > 1.05
        unit.observe(time_s, {**inputs, "fuel": fuel})
        if time_s % interval_s:
            continue
        advice = unit.advise(time_s)
        statuses.add((advice.status, advice.move and advice.move.state))
        outcomes += [advice.outcome] if advice.outcome else []
        if advice.status == "move":
            inputs |= {step.setpoint: step.after for step in advice.move.steps}
        elif advice.status == "stay" and advice.move is None:
            break
    assert {each.followed for each in outcomes} == {"yes"}
    if interval_s < 600:  # a sure move settles in one window, so a slower poll can miss it
        assert ("stay", "settling") in statuses
    assert (advice.status, advice.move) == ("stay", None)
    assert fuel == pytest.approx(boiler_outputs(40, 33.5, 60)["fuel"] + 0.1, abs=0.025)
    with pytest.raises(advisor.InputError, match="in order"):
        unit.advise(0)


def test_a_console_answers_moves_and_sets_the_days_limit(tmp_path):
    login = {"ADVISOR_USERS__Operator__PASSWORD": "secret"}
    config = write_boiler(tmp_path, CONFIG, boiler_card())
    with (
        ThreadedPlant() as plant,
        Daemon(
            config, plant.endpoint, environment=login, schedule__interval_s=1, schedule__valid_for_s=60
        ) as daemon,
        httpx.Client(base_url=daemon.url, auth=("Operator", "secret"), trust_env=False, timeout=60) as http,
    ):

        def act(**action):
            return http.post("/api/actions", json=action).raise_for_status().json()

        move = daemon.wait_for_advice(lambda advice: advice["status"] == "move")["move"]
        act(kind="respond", move_id=move["id"], decision="declined", note="busy")
        last = daemon.wait_for_advice(lambda advice: advice["last_move"])["last_move"]
        assert (last["move_id"], last["ended"], last["followed"]) == (move["id"], "declined", "no")

        assert (
            act(kind="limit", constraint="air_ratio", min=1.33, for_s=3600)["limits"]["air_ratio"]["min"]
            == 1.33
        )
        advice = daemon.wait_for_advice(
            lambda advice: advice["move"] and advice["move"]["purpose"] == "recover"
        )
        assert advice["constraints"]["air_ratio"]["next"] > advice["constraints"]["air_ratio"]["current"]

        act(kind="end", order="limit", name="air_ratio")
        daemon.wait_for_advice(lambda advice: advice["constraints"]["air_ratio"]["min"] == 1.05)
        assert [each["by"] for each in http.get("/api/actions").json()] == ["Operator"] * 3
