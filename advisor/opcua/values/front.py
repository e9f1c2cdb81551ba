"""The verdict, the front, and each setpoint, objective, constraint and output."""

from collections.abc import Iterator
from typing import Any

from asyncua.ua import VariantType

from advisor.advice.records import Advice, Steps
from advisor.config import Config
from advisor.opcua.values.variable import Variable, encodable, finite

_SUMMARY = (
    Variable("Status", VariantType.String, "move, stay or withheld"),
    Variable("Reason", VariantType.String, "Why advice is withheld; otherwise empty"),
    Variable("Health", VariantType.String, "The advisor's state, after NAMUR NE 107"),
    Variable("Cycle", VariantType.UInt32, "The number of the cycle that gave this advice"),
    Variable("Heartbeat", VariantType.UInt32, "Rises while cycles complete"),
    Variable("ValidUntil", VariantType.DateTime, "When this advice expires"),
    Variable("TargetId", VariantType.UInt32, "Rises when the target changes; 0 while there is none"),
    Variable("RetrainingDue", VariantType.Boolean, "The model has drifted from the plant"),
    Variable("Front.Size", VariantType.UInt32, "The number of points on the Pareto front"),
)
_STEPS = {"Current": "now", "Next": "after the advised step", "Target": "at the target"}
_OUTPUT = {
    "Predicted": "the model's value, with its bias",
    "Residual": "measured less predicted",
    "Bias": "the correction added to the model",
}


def front_variables(config: Config) -> Iterator[Variable]:
    yield from _SUMMARY
    for name, tag in config.setpoints.items():
        yield from _with_front("Setpoints", name, tag.title(name), tag.unit, tag.bounds)
        yield Variable(f"Setpoints.{name}.Locked", VariantType.Boolean, "Held at its present value")
    for name, goal in config.objectives.items():
        yield from _with_front("Objectives", name, goal.title(name), goal.unit, None)
    for name, limit in config.constraints.items():
        band = None if limit.min is None or limit.max is None else (limit.min, limit.max)
        yield from step_variables(f"Constraints.{name}", limit.title(name), limit.unit, band)
        yield Variable(f"Constraints.{name}.Binding", VariantType.Boolean, "This limit holds the target back")
    for name, output in config.outputs.items():
        for part, meaning in _OUTPUT.items():
            title = f"{output.title(name)}: {meaning}"
            yield Variable(f"Outputs.{name}.{part}", VariantType.Double, title, output.unit)


def values(advice: Advice, heartbeat: int) -> dict[str, Any]:
    """By path, each fit to encode as its variable's type. None where there is no value."""
    given = advice.status != "withheld"
    front = advice.front if given else []
    reason = " ".join(reason.message for reason in advice.reasons)
    found: dict[str, Any] = {
        "Status": advice.status,
        "Reason": encodable(reason),
        "Health": advice.health,
        "Cycle": advice.cycle % 2**32,
        "Heartbeat": heartbeat % 2**32,
        "ValidUntil": advice.valid_until,
        "TargetId": (advice.target_id or 0) % 2**32 if given else 0,
        "RetrainingDue": advice.retraining_due,
        "Front.Size": len(front),
    }
    for name, setpoint in advice.setpoints.items():
        found.update(step_values(f"Setpoints.{name}", setpoint, given))
        found[f"Setpoints.{name}.Locked"] = setpoint.locked_by is not None
        found[f"Front.Setpoints.{name}"] = [point.setpoints[name] for point in front]
    for name, objective in advice.objectives.items():
        found.update(step_values(f"Objectives.{name}", objective, given))
        found[f"Front.Objectives.{name}"] = [point.objectives[name] for point in front]
    for name, constraint in advice.constraints.items():
        found.update(step_values(f"Constraints.{name}", constraint, given))
        found[f"Constraints.{name}.Binding"] = given and constraint.binding
    for name, output in advice.outputs.items():
        found[f"Outputs.{name}.Predicted"] = finite(output.predicted)
        found[f"Outputs.{name}.Residual"] = finite(output.residual)
        found[f"Outputs.{name}.Bias"] = finite(output.bias)
    return found


def step_variables(
    folder: str, title: str, unit: str, band: tuple[float, float] | None
) -> Iterator[Variable]:
    for part, when in _STEPS.items():
        yield Variable(f"{folder}.{part}", VariantType.Double, f"{title}, {when}", unit, band)


def _with_front(
    group: str, name: str, title: str, unit: str, band: tuple[float, float] | None
) -> Iterator[Variable]:
    yield from step_variables(f"{group}.{name}", title, unit, band)
    yield Variable(f"Front.{group}.{name}", VariantType.Double, f"{title}, along the front", unit, band, True)


def step_values(folder: str, steps: Steps | None, given: bool) -> dict[str, float | None]:
    steps = steps or Steps()
    return {
        f"{folder}.Current": finite(steps.current),
        f"{folder}.Next": finite(steps.next) if given else None,
        f"{folder}.Target": finite(steps.target) if given else None,
    }
