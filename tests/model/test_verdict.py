import csv
import json

import pytest
from typer.testing import CliRunner

from advisor.advice import what_if
from advisor.cli.main import app
from advisor.model.card import Gain
from tests.support.plants import boiler, write_boiler
from tests.support.rig import THRIFTY, Rig, boiler_card


def card(verdict, **changes):
    gains = dict.fromkeys(["air", "damper"], Gain(value=0.01, error=0.001, verdict=verdict))
    fuel, nox = (output.model_copy(update={"gains": gains}) for output in boiler_card().outputs)
    return boiler_card().model_copy(update={"outputs": [fuel.model_copy(update=changes), nox]})


def advisor(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(result.stdout.split())


@pytest.mark.parametrize(
    ("given", "code"),
    [
        (card("known"), "ready"),
        (card("doubtful"), "partly_known"),
        (card("unknown"), "not_ready"),
        (card("doubtful", r2=-4.0), "not_ready"),
        (card("known", r2=-4.0), "not_ready"),
        (boiler_card(), "partly_known"),  # as of version 1, with no slopes
    ],
)
def test_the_verdict_follows_from_the_card(tmp_path, given, code):
    assert Rig(tmp_path, card=given).cycle().model_verdict.code == code


def test_a_limited_output_that_is_held_flat_is_no_reason_to_reject(tmp_path):
    objectives = {"efficiency": {"maximize": "-air"}}
    assert boiler(tmp_path, card("known", r2=-4.0), objectives=objectives).verdict.code == "ready"
    assert (
        boiler(tmp_path, card("known", r2=-4.0, rmse=0.5), objectives=objectives).verdict.code == "not_ready"
    )


def test_check_optimize_and_replay_repeat_the_verdict(tmp_path):
    config, export = write_boiler(tmp_path, card=card("unknown")), tmp_path / "past.csv"
    export.write_text("load,air,damper,fuel\n40,44,20,3.53\n41,45,25,3.6\n39,43,22,3.45\n")
    for command in (["check", config], ["optimize", config], ["replay", config, export]):
        said = advisor(*command)
        assert "Do not follow this model" in said and "no problem found" not in said
    summary = json.loads(advisor("replay", config, export, "--json", "--force"))
    assert sum(summary["move_by_purpose"].values()) == pytest.approx(summary["time_share"]["move"])
    with (tmp_path / "boiler-replay.csv").open(encoding="utf-8-sig") as file:
        assert all(bool(row["purpose"]) == (row["status"] == "move") for row in csv.DictReader(file))


def test_no_gain_is_counted_beyond_the_valid_range(tmp_path):
    rig = Rig(tmp_path, outputs={"fuel": {"valid_range": [3.45, 6]}}, money={"value": "-fuel"}, **THRIFTY)
    advice = rig.cycle()
    best = 100 * 40 / (13.6 * 3.45)
    assert advice.objectives["efficiency"].target <= best + 1e-4
    tried = what_if(rig.plant, advice, rig.state, {"air": 38, "damper": 60})
    assert tried.outputs["fuel"].predicted < 3.45
    assert (tried.objectives["efficiency"].predicted, tried.money.predicted) == pytest.approx((best, -3.45))
    assert [(limit.name, "valid range" in limit.message) for limit in tried.broken] == [("fuel", True)]


def test_a_prediction_below_zero_is_noted_for_an_output_that_never_was(tmp_path):
    goals = {
        "objectives": {"efficiency": {"maximize": "-fuel"}},
        "constraints": {"air_ratio": {"value": "air / 38"}},
    }
    rig = Rig(tmp_path, card=card("known"), outputs={"fuel": {"max_bias": 10}}, **THRIFTY, **goals)
    rig.fuel_offset = -3.45
    notes = [note for note in rig.cycle().notes if note.code == "impossible_prediction"]
    assert [(note.tag, "never been below zero" in note.message) for note in notes] == [("fuel", True)]
