"""The tags that are the model's inputs and outputs."""

from typing import Literal, Self

from pydantic import model_validator

from advisor.config.base import NonNegative, Positive, Range
from advisor.config.tags import Tag

_FOR_SETPOINTS = ("max_move", "min_move", "resolution", "entered", "adjustable", "locked")


class Input(Tag):
    nominal: float | None = None
    bounds: Range | None = None  # makes it a setpoint
    adjustable: Range | None = None  # operators may set its bounds within this range
    max_move: Positive | None = None
    min_move: Positive | None = None
    resolution: Positive | None = None
    entered: str | None = None  # the signal that holds the value entered; `node` is the value measured
    locked: bool | str = False  # or a condition, such as "air_auto == 0"

    @model_validator(mode="after")
    def _only_setpoints_move(self) -> Self:
        if self.bounds is None and (given := [key for key in _FOR_SETPOINTS if getattr(self, key)]):
            raise ValueError(f"`{given[0]}` is for setpoints: add `bounds`, or remove it")
        for key in ("min_move", "resolution"):
            if self.max_move and (getattr(self, key) or 0) > self.max_move:
                raise ValueError(f"`{key}` is above `max_move`, so no step is possible. Lower it")
        return self


class Output(Tag):
    analyser: bool = False  # holds its value between samples
    dead_time_s: NonNegative = 0.0
    time_constant_s: NonNegative | None = None
    gains: dict[str, Literal["+", "-", "0"]] = {}  # the known sign of its slope, by input
    max_bias: Positive | None = None
