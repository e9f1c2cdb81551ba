"""The core: a snapshot and the last state go in; advice and the next state come out. No I/O, no clock."""

from advisor.advice.choices import Choices
from advisor.advice.cycle import advise
from advisor.advice.reading import Reading
from advisor.advice.records import Advice, Reason
from advisor.advice.report import expired, without_advice
from advisor.advice.snapshot import SampleWindow, Snapshot
from advisor.advice.state import State
from advisor.advice.what_if import WhatIf, learning, what_if

__all__ = [
    "Advice",
    "Choices",
    "Reading",
    "Reason",
    "SampleWindow",
    "Snapshot",
    "State",
    "WhatIf",
    "advise",
    "expired",
    "learning",
    "what_if",
    "without_advice",
]
