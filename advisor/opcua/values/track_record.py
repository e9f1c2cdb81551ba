"""What the meters show of the advice, and what training said of the model."""

from collections.abc import Iterator
from typing import Any

from asyncua.ua import VariantType

from advisor.advice import Advice
from advisor.advice.records import Measured
from advisor.config import Config
from advisor.opcua.values.variable import Variable, encodable

_NUMBERS = {
    "Measured": "the mean gain that the meters show since advice was first followed",
    "Uncertainty": "one standard error of the measured gain",
    "Claimed": "the mean gain that the model claims for the same time",
}


def track_record_variables(config: Config) -> Iterator[Variable]:
    yield Variable("ModelVerdict", VariantType.String, "ready, partly_known or not_ready; empty if unknown")
    yield Variable("TrackRecord.NotEarning", VariantType.Boolean, "Advice for gain has stopped")
    yield Variable("TrackRecord.Message", VariantType.String, "What the meters show, in a sentence")
    figures = {f"Objectives.{name}": (name, objective) for name, objective in config.objectives.items()}
    for folder, (name, figure) in (
        figures | ({"Money": ("Money", config.money)} if config.money else {})
    ).items():
        for part, meaning in _NUMBERS.items():
            path = f"TrackRecord.{folder}.{part}"
            yield Variable(path, VariantType.Double, f"{figure.title(name)}: {meaning}", figure.unit)


def track_record_values(config: Config, advice: Advice) -> dict[str, Any]:
    record = advice.track_record
    figures = {f"Objectives.{name}": record and record.objectives.get(name) for name in config.objectives}
    if config.money:
        figures["Money"] = record and record.money
    return {
        "ModelVerdict": advice.model_verdict.code if advice.model_verdict else "",
        "TrackRecord.NotEarning": any(note.code == "not_earning" for note in advice.notes),
        "TrackRecord.Message": encodable(record.message) if record else "",
        **{
            f"TrackRecord.{folder}.{part}": getattr(figure or Measured(), part.lower())
            for folder, figure in figures.items()
            for part in _NUMBERS
        },
    }
