"""A tag: where its value is read, and when that value can be believed."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PrivateAttr, field_validator

from advisor.config.addresses import checked_node_id
from advisor.config.base import Labelled, NonNegative, Positive, Range


@dataclass(frozen=True)
class Use:
    """What the rest of the config makes of a tag."""

    words: frozenset[str] = frozenset()  # that conditions compare it with
    is_number: bool = False
    is_measured: bool = False  # by an instrument, where a setpoint or a mode is set by someone
    is_analyser: bool = False
    rests_at: tuple[float, ...] = ()  # the bounds of a setpoint that is measured, such as a valve's position


class Tag(Labelled):
    node: str | None = None  # a node id, or a browse path
    server: str | None = None  # one of [servers]; by default, [plant]
    index: int | None = Field(default=None, ge=0)  # of an array's element
    field: str | None = None  # of a structure; dots lead inward
    accept: tuple[Literal["uncertain", "limited", "overridden"], ...] = ()  # values to believe all the same
    column: str | None = None
    scale: float = 1.0  # engineering value = scale * tag value + offset
    offset: float = 0.0
    valid_range: Range | None = None
    stale_s: Positive | None = None
    flatline_s: Positive | None = None
    critical: bool = True
    hold_s: NonNegative = 900.0  # how long a non-critical tag rides on its last good value
    steady_tolerance: Positive | None = None

    _use: Use = PrivateAttr(default=Use())

    @property
    def use(self) -> Use:
        return self._use

    @property
    def source(self) -> str:
        """Names the live value that is read; empty where there is none. No two variables may share one."""
        element = "" if self.index is None else f"element {self.index} of "
        member = "" if self.field is None else f"field {self.field} of "
        server = "" if self.server is None else f" on {self.server}"
        return f"{element}{member}{self.node}{server}" if self.node else ""

    @field_validator("server")
    @classmethod
    def _plant_is_the_default(cls, server: str | None) -> str | None:
        return None if server == "plant" else server

    @field_validator("node")
    @classmethod
    def _is_node_id(cls, node: str | None) -> str | None:
        return node if node is None else checked_node_id(node)

    @field_validator("field")
    @classmethod
    def _names_each_level(cls, field: str | None) -> str | None:
        if field is not None and not all(field.split(".")):
            raise ValueError("write it like 'PV', or 'Loop.PV' for a field within a field")
        return field

    @field_validator("accept", mode="before")
    @classmethod
    def _lists_words_in_any_case(cls, given: object) -> list[str]:
        return [str(word).lower() for word in (given if isinstance(given, list | tuple) else [given])]

    @field_validator("scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the tag's value; leave it out for 1")
        return scale
