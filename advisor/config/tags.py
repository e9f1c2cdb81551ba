"""A tag: where its value is read, and when that value can be believed."""

import re
from dataclasses import dataclass

from pydantic import PrivateAttr, field_validator

from advisor.config.base import Labelled, NonNegative, Positive, Range

_NODE_ID = re.compile(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|s=.+|g=[0-9A-Fa-f-]{36}|b=.+)")


def checked_node_id(text: str) -> str:
    if not _NODE_ID.fullmatch(text):
        raise ValueError(
            f"{text!r} is not a node id. Write it like 'ns=2;s=FT101.PV' or 'nsu=urn:site:dcs;i=1001'; "
            "`advisor browse` lists them"
        )
    return text


@dataclass(frozen=True)
class Use:
    """What the rest of the config makes of a tag."""

    words: frozenset[str] = frozenset()  # that conditions compare it with
    is_number: bool = False
    is_measured: bool = False  # by an instrument, where a setpoint or a mode is set by someone


class Tag(Labelled):
    node: str | None = None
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
        return self.node or ""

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
