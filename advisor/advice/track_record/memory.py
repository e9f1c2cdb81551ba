"""What the track record hands from one cycle to the next. Its size is bounded.

A figure is an objective, by its name, or the money. A stay is a time in which no advised change is entered.
"""

import base64
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from advisor.advice.records import JudgedPeriod, Outcome, Record, Tally
from advisor.model.arrays import Floats

MONEY = "[money]"  # as a figure's name; no objective can have it
UNADVISED = 0  # the number of every stay at the setpoints that the plant would have had with no advice


class Period(Record):
    """Means over about one window."""

    start: float
    seconds: float
    stay: int
    means: dict[str, float]  # of the inputs, the measured outputs and the prices
    missing_s: dict[str, float] = {}  # by output, where it had no good reading
    unadvised: dict[str, float] = {}  # the setpoints that advice has moved, as they would be without it
    claimed: dict[str, float] = {}  # by figure

    @property
    def end(self) -> float:
        return self.start + self.seconds


class Table(Record):
    """Named columns of numbers, packed so that storing them is cheap."""

    names: list[str] = []
    packed: str = ""

    @model_validator(mode="after")
    def _unpacks(self) -> Self:
        self.columns()
        return self

    @classmethod
    def of(cls, columns: Mapping[str, Floats]) -> Self:
        numbers = np.array(list(columns.values()), dtype="<f8")
        return cls(names=list(columns), packed=base64.b64encode(numbers.tobytes()).decode())

    def columns(self) -> dict[str, Floats]:
        if not self.names:
            return {}
        numbers = np.frombuffer(base64.b64decode(self.packed), dtype="<f8").reshape(len(self.names), -1)
        return dict(zip(self.names, numbers, strict=True))


class Stay(Record):
    number: int = UNADVISED
    offsets: dict[str, float] = {}  # by which advice has moved each setpoint
    settled_at: float = -1e18  # earlier periods hold the transient of the change that began it
    tallies: dict[str, Tally] = {}  # of its settled periods, by figure
    kept_limits: bool = True


class Best(Record):
    """The advised operation with the highest gain that the meters have confirmed."""

    stay: int
    offsets: dict[str, float]
    sure_gain: float


class Trial(Record):
    """The time since advice was first followed, or last resumed."""

    since: float | None = None
    tests: int = 0
    last_test: int | None = None  # its move's id
    is_testing: bool = False
    before_tests: dict[
        str, float
    ] = {}  # by figure: a loss that stood before them, as keeping a limit may bring
    test_tallies: dict[str, Tally] = {}  # what the tests have gained, by figure


class Stop(Record):
    """Why advice for gain has stopped."""

    figure: str  # empty after a mismatch
    finding: str  # a sentence or two
    evidence: list[Period] = []  # the periods that contradicted the model, if that is why
    measured: float = 1.0  # their mean gain, as judged then
    until: float = 0.0  # when the advice gets another trial


class Mismatch(Record):
    """An output that is far from the model. Stays are counted as in `Track.stays`."""

    output: str
    stay: int  # in which it began
    is_soon: bool = False  # after an advised move
    offered_in: int = -1  # the stay in which the way back was last offered
    is_unmended: bool = False  # it has outlasted the last way back


class Track(Record):
    sensors: dict[str, str] = {}  # by input and output
    baseline: Table = Table()  # settled periods, from which the baseline is fitted
    variances: dict[str, dict[str, float]] = {}  # by figure: of each part of the baseline
    model: str = ""  # the digest of the model whose history those were fitted to

    open: Period | None = None
    stay: Stay = Stay()
    stays: int = 0
    recent: list[Period] = []  # the latest that were judged
    steps: dict[
        str, float
    ] = {}  # by figure: the largest with no move behind it, since the plant ran unadvised
    judged: list[JudgedPeriod] = []  # in this cycle
    claimed: dict[str, float] = {}  # as last published, by figure
    hoped: dict[str, float] = {}  # the claim and what is left to gain, by figure

    since: float | None = None  # when advice was first followed
    totals: dict[str, Tally] = {}
    best: Best | None = None
    trial: Trial = Trial()
    stop: Stop | None = None
    stops: int = 0  # under this model

    trail: list[Outcome] = []  # the latest moves, as far as they could be undone
    mismatch: Mismatch | None = None

    before_move: Period | None = None  # the plant as it was when the present move was last seen untouched
    doubted_move: int | None = None  # the last move, if the meters did not bear it out
    doubted: list[str] = []  # the figures in which they did not
