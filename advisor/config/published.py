"""The names of the values on our OPC UA server, which write-back may map: all but the outlook's arrays."""

from collections.abc import Iterable, Mapping

from advisor.config.tables import Tables

_STEPS = "Current Next Target"
_ORDER = "Active By Note Until"
PLANNED_MOVES = range(1, 4)  # the rows that an HMI is given for the moves to expect


def step_numbers(config: Tables) -> range:
    """Of the longest move that may be advised."""
    return range(1, min(config.moves.max_setpoints, len(config.setpoints)) + 1)


def published_names(config: Tables) -> set[str]:
    names = {"Status", "Reason", "Notes", "Health", "Cycle", "Heartbeat", "ValidUntil", "TargetId"}
    names |= {"RetrainingDue", "Front.Size"}
    names |= _under(["Move"], "Id Purpose State Why SettlesAt Steps")
    steps = [f"Move.Step{number}" for number in step_numbers(config)]
    names |= _under(steps, "Setpoint Label Unit Before After Entered Group")
    names |= _under(["LastMove"], "Id Ended Followed Then Message")
    for group, table, parts in (
        ("Setpoints", config.setpoints, f"{_STEPS} Min Max Locked Step"),
        ("Objectives", config.objectives, _STEPS),
        ("Constraints", config.constraints, f"{_STEPS} Min Max Binding"),
        ("Outputs", config.outputs, "Predicted Residual Bias"),
        ("Prices", config.prices, "Value Source"),
    ):
        names |= _under(_folders(group, table), parts)
        adjustable = {name: entry for name, entry in table.items() if getattr(entry, "adjustable", None)}
        names |= _under(_folders(group, adjustable, ".Order"), _ORDER)
    names |= _under(["Pause", "NoTests", *_folders("Setpoints", config.setpoints, ".Lock")], _ORDER)
    names |= _under(_folders("Setpoints", config.setpoints, ".Decline"), _ORDER)
    names |= {"Plan.Moves"} | _under([f"Plan.Move{number}" for number in PLANNED_MOVES], "Time What Why")
    names |= _under(_folders("Plan.Setpoints", config.setpoints), "Value Time")
    names |= _under(["Front.Setpoints", "LastMove.Enter"], " ".join(config.setpoints))
    gains = ["Move.Gain", "LastMove.Predicted", "LastMove.Realised", "LastMove.Uncertainty"]
    names |= _under(["Front.Objectives", *gains], " ".join(config.objectives))
    names |= {"ModelVerdict", "TrackRecord.Message", "TrackRecord.NotEarning"}
    measured = _folders("TrackRecord.Objectives", config.objectives) + ["TrackRecord.Money"] * bool(
        config.money
    )
    names |= _under(measured, "Measured Uncertainty Claimed")
    if config.money:
        names |= _under(["Money"], f"{_STEPS} Benefit") | _under(["Move", "LastMove"], "Money")
    return names


def _folders(group: str, table: Mapping[str, object], suffix: str = "") -> list[str]:
    return [f"{group}.{name}{suffix}" for name in table]


def _under(folders: Iterable[str], parts: str) -> set[str]:
    return {f"{folder}.{part}" for folder in folders for part in parts.split()}
