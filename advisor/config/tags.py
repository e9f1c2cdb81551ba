"""The plant's tags: model inputs, model outputs, and signals that only conditions use."""

import re
from typing import Self

from pydantic import field_validator, model_validator

from advisor.config.base import NonNegative, Positive, Range, Section

_NODE_ID = re.compile(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|s=.+|g=[0-9A-Fa-f-]{36}|b=.+)")


def checked_node_id(text: str) -> str:
    if not _NODE_ID.fullmatch(text):
        raise ValueError(
            f"{text!r} is not a node id. Write it like 'ns=2;s=FT101.PV' or 'nsu=urn:site:dcs;i=1001'; "
            "`advisor browse` lists them"
        )
    return text


class Tag(Section):
    node: str | None = None
    unit: str = ""
    description: str = ""
    column: str | None = None
    scale: float = 1.0  # engineering value = scale * tag value + offset
    offset: float = 0.0
    valid_range: Range | None = None
    stale_s: Positive | None = None
    flatline_s: Positive | None = None
    critical: bool = True
    hold_s: NonNegative = 900.0  # how long a non-critical tag rides on its last good value
    steady_tolerance: Positive | None = None

    @field_validator("node")
    @classmethod
    def _is_node_id(cls, node: str | None) -> str | None:
        return node if node is None else checked_node_id(node)

    @field_validator("scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the tag's value; leave it out for 1")
        return scale


class Input(Tag):
    nominal: float | None = None
    bounds: Range | None = None  # makes it a setpoint
    max_move: Positive | None = None
    locked: bool | str = False  # or a condition, such as "air_auto == 0"

    @model_validator(mode="after")
    def _only_setpoints_move(self) -> Self:
        if self.bounds is None and (self.max_move is not None or self.locked):
            raise ValueError("`max_move` and `locked` are for setpoints: add `bounds`, or remove them")
        return self


class Output(Tag):
    analyser: bool = False  # holds its value between samples
    dead_time_s: NonNegative = 0.0
    max_bias: Positive | None = None
