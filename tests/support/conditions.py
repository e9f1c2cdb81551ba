"""The test boiler with labels, prices and ranges that operators may set, and advice with a move in it."""

from datetime import UTC, datetime

from advisor.advice.choices import apply_action
from advisor.advice.records import Move, Outcome
from tests.support.opcua import advice

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
ADJUSTABLE = {
    "inputs": {"air": {"label": "Combustion air", "adjustable": [15, 65]}},
    "constraints": {"air_ratio": {"label": "Air ratio", "adjustable": [1.02, 1.5]}},
    "prices": {"gas": {"label": "Gas price", "unit": "EUR/t", "value": 500, "adjustable": [100, 900]}},
    "money": {"value": "60 * load - gas * fuel", "unit": "EUR/h"},
}


def move(state="offered", **changes):
    fields = {
        "id": 4,
        "purpose": "gain",
        "state": state,
        "cycle": 1,
        "offered_at": NOON,
        "why": "Less air saves fuel.",
        "steps": [
            {"setpoint": "damper", "before": 20, "after": 30, "entered": state != "offered"},
            {"setpoint": "air", "before": 44, "after": 42, "entered": state == "settling"},
        ],
        "predicted": {"efficiency": {"value": 1.5, "uncertainty": 0.25}},
        "money": {"value": 30, "uncertainty": 5},
    }
    return Move.model_validate(fields | changes)


def outcome(followed="yes", **changes):
    fields = {"cycle": 1, "move_id": 4, "followed": followed, "ended": "judged"}
    gains = {"predicted": {"efficiency": 1.5}, "realised": {"efficiency": 1.25}}
    return Outcome.model_validate(fields | gains | changes)


def after(choices, config, *actions, shown=None, time=NOON):
    """The choices after ana's actions, and the summary of the last."""
    for action in actions:
        choices, summary = apply_action(choices, action, "ana", time, config, shown or advice(move=move()))
    return choices, summary
