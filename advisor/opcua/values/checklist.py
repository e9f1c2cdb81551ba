"""The move as a checklist, and what became of the last. All are scalars, so that write-back can map them."""

from collections.abc import Iterator, Mapping
from typing import Any

from asyncua.ua import VariantType

from advisor.advice.moves.half_entered import instructed
from advisor.advice.records import Advice, Move, Outcome
from advisor.config import Config
from advisor.config.published import step_numbers
from advisor.opcua.values.variable import Variable, encodable, finite

_OF_MOVE = {
    "Id": (VariantType.UInt32, "Rises with each move; 0 while there is none"),
    "Purpose": (VariantType.String, "gain, recover, test or return"),
    "State": (VariantType.String, "offered, entering or settling"),
    "Why": (VariantType.String, "Its purpose, in a sentence"),
    "SettlesAt": (VariantType.DateTime, "When it will be judged, once every step is entered"),
    "Steps": (VariantType.UInt32, "How many steps it has"),
}
_OF_STEP = {
    "Setpoint": (VariantType.String, "The setpoint's name in the config; empty for an unused step"),
    "Label": (VariantType.String, "What operators call the setpoint"),
    "Unit": (VariantType.String, "The setpoint's unit"),
    "Before": (VariantType.Double, "Its value before the move"),
    "After": (VariantType.Double, "The value to enter"),
    "Entered": (VariantType.Boolean, "The plant shows that value"),
    "Group": (VariantType.UInt32, "Steps that share this number are entered together; 0 for a step alone"),
}
_OF_LAST_MOVE = {
    "Id": (VariantType.UInt32, "The last move that ended; 0 while none has"),
    "Ended": (VariantType.String, "judged, declined or withdrawn"),
    "Followed": (VariantType.String, "yes, partly or no"),
    "Then": (VariantType.String, "finish or go_back, for a move withdrawn half entered"),
    "Message": (VariantType.String, "What became of it, in words"),
}
_GAINS = {
    "Move.Gain": "the move's predicted change",
    "LastMove.Predicted": "the last move's predicted change",
    "LastMove.Realised": "the last move's realised change",
    "LastMove.Uncertainty": "one standard error of the realised change",
}
_BLANK = {VariantType.UInt32: 0, VariantType.String: "", VariantType.Boolean: False}


def checklist_variables(config: Config) -> Iterator[Variable]:
    folders = {"Move": _OF_MOVE, "LastMove": _OF_LAST_MOVE}
    folders |= {f"Move.Step{number}": _OF_STEP for number in step_numbers(config)}
    for folder, parts in folders.items():
        yield from (Variable(f"{folder}.{part}", *kind) for part, kind in parts.items())
    for name, tag in config.setpoints.items():
        yield Variable(
            f"Setpoints.{name}.Step", VariantType.UInt32, "Its place in the move; 0 if it has none"
        )
        meaning = "The value to enter, while LastMove.Then says to finish or go back"
        yield Variable(f"LastMove.Enter.{name}", VariantType.Double, meaning, tag.unit)
    for name, goal in config.objectives.items():
        for folder, meaning in _GAINS.items():
            yield Variable(
                f"{folder}.{name}", VariantType.Double, f"{goal.title(name)}: {meaning}", goal.unit
            )
    if config.money:
        yield Variable("Move.Money", VariantType.Double, "The move's predicted gain", config.money.unit)
        yield Variable(
            "LastMove.Money", VariantType.Double, "The last move's realised gain", config.money.unit
        )


def checklist_values(config: Config, advice: Advice) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if advice.move and advice.status != "withheld":
        found |= _of_move(config, advice.move)
    if advice.last_move:
        found |= _of_last_move(advice.last_move)
    return {each.path: found.get(each.path, _BLANK.get(each.type)) for each in checklist_variables(config)}


def _of_move(config: Config, move: Move) -> dict[str, Any]:
    found: dict[str, Any] = {
        "Move.Id": move.id % 2**32,
        "Move.Purpose": move.purpose,
        "Move.State": move.state,
        "Move.Why": encodable(move.why),
        "Move.SettlesAt": move.settles_at,
        "Move.Steps": len(move.steps),
        "Move.Money": move.money and finite(move.money.value),
        **{f"Move.Gain.{name}": finite(gain.value) for name, gain in move.predicted.items()},
    }
    groups = [step.group for step in move.steps]
    for number, step in enumerate(move.steps, 1):
        tag = config.inputs.get(step.setpoint)  # a reload may have removed it
        parts = {
            "Setpoint": step.setpoint,
            "Label": encodable(tag.title(step.setpoint)) if tag else step.setpoint,
            "Unit": encodable(tag.unit) if tag else "",
            "Before": finite(step.before),
            "After": finite(step.after),
            "Entered": step.entered,
            "Group": 0 if step.group is None else groups.index(step.group) + 1,
        }
        found |= {f"Move.Step{number}.{part}": value for part, value in parts.items()}
        found[f"Setpoints.{step.setpoint}.Step"] = number
    return found


def _of_last_move(last: Outcome) -> dict[str, Any]:
    gains: dict[str, Mapping[str, float | None]] = {
        "Predicted": last.predicted,
        "Realised": last.realised,
        "Uncertainty": last.uncertainty,
    }
    return {
        "LastMove.Id": (last.move_id or 0) % 2**32,
        "LastMove.Ended": last.ended or "",
        "LastMove.Followed": last.followed,
        "LastMove.Then": last.then or "",
        **{f"LastMove.Enter.{name}": finite(value) for name, value in instructed(last).items()},
        "LastMove.Message": encodable(last.message),
        "LastMove.Money": last.money and finite(last.money.value),
        **{f"LastMove.{part}.{name}": finite(at) for part, of in gains.items() for name, at in of.items()},
    }
