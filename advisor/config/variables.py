"""The tags that are the model's inputs and outputs."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from advisor.config.base import NonNegative, Positive, Range
from advisor.config.tags import Tag

_FOR_SETPOINTS = ("max_move", "min_move", "resolution", "entered", "adjustable", "locked", "min_hold_s")


class Input(Tag):
    nominal: float | None = None
    bounds: Range | None = None  # makes it a setpoint
    adjustable: Range | None = None  # operators may set its bounds within this range
    max_move: Positive | None = None
    min_move: Positive | None = None
    resolution: Positive | None = None
    values: list[float] | None = Field(default=None, min_length=2, max_length=100)  # the only ones allowed
    min_hold_s: Positive | None = None  # once changed, it is left this long, unless a limit needs it
    entered: str | None = None  # the signal that holds the value entered; `node` is the value measured
    locked: bool | str = False  # or a condition, such as "air_auto == 0"

    @model_validator(mode="after")
    def _values_can_be_reached(self) -> Self:
        if self.values is None:
            return self
        values = sorted(set(self.values))
        low, high = self.bounds or (values[0], values[-1])
        if len(values) < 2 or values[0] < low or values[-1] > high:
            raise ValueError("`values` needs two or more different numbers, all within `bounds`")
        if self.resolution or self.min_move:
            raise ValueError("`values` leaves no use for `resolution` or `min_move`: remove them")
        if self.max_move and self.max_move * (1 + 1e-9) < (gap := max(b - a for a, b in pairwise(values))):
            raise ValueError(f"`max_move` cannot cross the gap of {gap:g} in `values`. Raise it")
        self.__dict__.update(values=values, bounds=(low, high))
        return self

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
    lab: bool = False  # has no node: people enter its results

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.lab and self.node:
            raise ValueError("with `lab`, people enter the results: remove `node`, or set `analyser` instead")
        return self

    @property
    def is_sampled(self) -> bool:
        """It gives a result now and then, and no reading between."""
        return self.analyser or self.lab
