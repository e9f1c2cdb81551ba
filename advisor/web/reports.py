"""The records of the benefit report, the shift handover and the summary for an overview."""

from datetime import datetime

from advisor.advice import Advice, Choices
from advisor.advice.records import (
    Health,
    Move,
    Number,
    Outcome,
    PriceInForce,
    Purpose,
    Reason,
    Record,
    Response,
    Status,
)

# Notes that the next shift must hear of. Any note on a tag that is not good is one too.
_FAULT_NOTES = {"balance_open", "setpoint_not_reached", "retraining_due", "choices_lost", "not_earning"}
_NOT_FAULTS = {"paused", "all_locked", "starting", "collecting_data", "not_steady", "plant_starting"}


class LoggedAction(Record):
    time: datetime
    by: str
    via: str  # "http" or "opcua"; "daemon" where an order lapsed or was dropped
    summary: str


class LoggedMove(Move):
    """A move as it was last seen, and what became of it."""

    entered_at: datetime | None = None  # when the plant first showed one of its values
    response: Response | None = None
    outcome: Outcome | None = None  # once it has ended


class Earned(Record):
    """Against the setpoints with no advice ever followed, with the objective's natural sign.

    `measured` is what the meters show, and `realised` what the model claims. Each is a mean over the time
    that it covers, in `unit`, and null where that is none. Its total is over those hours, in `total_unit`.
    """

    realised: Number
    uncertainty: Number  # one standard error
    left: Number  # advised, and not taken
    unit: str
    realised_total: Number
    uncertainty_total: Number
    left_total: Number
    total_unit: str
    coverage: float  # the share of the period in which the model could judge the plant
    measured: Number = None
    measured_uncertainty: Number = None  # one standard error
    measured_total: Number = None
    measured_uncertainty_total: Number = None
    measured_coverage: float = 0.0


class MoveCounts(Record):
    """Of the moves that ended in the period."""

    total: int
    followed: int
    partly: int
    declined: int
    share_followed: float | None  # of those not withdrawn
    withdrawn: int = 0  # by the advisor, before operators had had their time to enter them


class Period(Record):
    start: datetime
    end: datetime
    objectives: dict[str, Earned]
    money: Earned | None  # where the config has [money]
    moves: MoveCounts
    advised_s: float
    withheld_s: dict[str, float]  # by the code of the first reason, longest first
    unrecorded_s: float  # the advisor was not running, or its latest cycle still stands


class Benefit(Period):
    exact: bool  # false where it starts or ends within an hour of which only the sums are left
    parts: list[Period]  # hour by hour for up to three days, else in whole days; at most 400


class Handover(Record):
    """Moves and actions are those of the period, oldest first. The rest is as it stands now."""

    start: datetime
    end: datetime
    moves: list[LoggedMove]
    actions: list[LoggedAction]
    status: Status
    health: Health
    choices: Choices  # the pause, locks, limits, bounds and prices that operators have set
    prices: dict[str, PriceInForce]
    faults: list[Reason]


class Summary(Record):
    name: str
    time: datetime
    status: Status
    health: Health
    reason: Reason | None  # the first, while advice is withheld
    move_state: str | None
    move_purpose: Purpose | None
    labels: dict[str, str]  # of the objectives
    benefit: Period | None  # of the last 24 hours; null while the history cannot be read


def open_faults(advice: Advice) -> list[Reason]:
    faulty = {name for name, tag in advice.tags.items() if tag.quality != "good"}
    return [
        *(reason for reason in advice.reasons if reason.code not in _NOT_FAULTS),
        *(note for note in advice.notes if note.code in _FAULT_NOTES or note.tag in faulty),
    ]
