"""Advice as it is published. Values are in engineering units, with their natural sign."""

import math
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict

from advisor.model.card import StepResponse

Status = Literal["move", "stay", "withheld"]
# The health states of NAMUR NE 107.
Health = Literal["normal", "maintenance_required", "out_of_specification", "function_check", "failure"]


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# JSON has no NaN, so a value that cannot be known is null.
Number = Annotated[float | None, AfterValidator(_finite)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Reason(Record):
    """Why advice is withheld, or a note beside advice that is given."""

    code: str
    tag: str | None = None
    message: str


class Steps(Record):
    current: Number = None
    next: Number = None
    target: Number = None
    unit: str = ""


class SetpointAdvice(Steps):
    """A setpoint to leave alone has `next` equal to `current`."""

    min: float
    max: float
    locked_by: Literal["config", "plant", "operator", "model"] | None = None
    entered: Number = None  # the value entered, where that is known apart from the one measured
    resolution: float | None = None  # advised values are multiples of this
    gain_share: Number = None  # of the whole gain from `current` to `target`; the shares add up to 1


class ObjectiveAdvice(Steps):
    goal: Literal["maximize", "minimize"]
    uncertainty: Number = None  # one standard error of the prediction


class Worth(Record):
    """Relaxing a limit by `relaxed_by` is worth as much as `gain` in `objective`, the others unchanged."""

    relaxed_by: float
    gain: float
    objective: str
    unit: str
    per_unit: Number = None  # of `objective`, for one unit of the constraint
    money_per_unit: Number = None  # the same in money, where the config has [money]


class ConstraintAdvice(Steps):
    min: float | None = None
    max: float | None = None
    binding: bool = False
    backoff: float | None = None
    worth: Worth | None = None


class Point(Record):
    setpoints: dict[str, float]
    objectives: dict[str, float]


class OutputHealth(Record):
    """`predicted` includes the bias, and `residual` is `measured` less `predicted`."""

    measured: Number = None
    predicted: Number = None
    residual: Number = None
    bias: float = 0.0
    error: Number = None  # one standard error of the corrected prediction
    correction: Literal["waiting", "active", "paused", "unmeasured"] = "unmeasured"
    unit: str = ""


class TagHealth(Record):
    value: float | None = None
    text: str | None = None  # of a text tag, or the name of an enumerated tag's state
    # "good", "held" (riding on its last good value), or the reason code of its fault.
    quality: str
    unit: str = ""


class Response(Record):
    """An operator's answer to a target, and to the move then on offer. It stands until either changes."""

    target_id: int
    move_id: int | None = None
    decision: Literal["accepted", "declined"]
    by: str
    time: datetime
    note: str = ""


Purpose = Literal["gain", "recover", "test", "return"]


class Step(Record):
    setpoint: str
    before: float
    after: float
    entered: bool = False
    actual: Number = None  # what the plant shows, where that is neither `before` nor `after`
    group: int | None = None  # steps with the same number are entered together, as their values must add up


class Gain(Record):
    """A change, with its natural sign, and one standard error of it."""

    value: float
    uncertainty: float


class Move(Record):
    id: int
    purpose: Purpose
    state: Literal["offered", "entering", "settling"]
    settles_at: datetime | None = None
    steps: list[Step]  # in the order to enter them
    cycle: int  # in which it was first offered
    offered_at: datetime
    why: str  # its purpose, in a sentence
    predicted: dict[str, Gain]  # by objective
    money: Gain | None = None


class PlannedMove(Record):
    """A move that is expected later. It is an outlook, and not an instruction."""

    time: datetime
    setpoints: dict[str, float]  # those that would change, with their new values
    why: str


class Expected(Record):
    """For each of the outlook's times."""

    values: list[float]
    uncertainty: list[float]  # one standard error


class Outlook(Record):
    """The hours ahead, from the present on."""

    times: list[datetime]
    inputs: dict[str, Expected] = {}  # the measured ones
    prices: dict[str, Expected] = {}  # those that a signal holds
    constraints: dict[str, list[Number]] = {}  # if the plan is followed


class Outcome(Record):
    """What became of a move. Gains are changes of each objective, with their natural sign."""

    cycle: int  # in which it was first offered
    followed: Literal["yes", "partly", "no"]
    predicted: dict[str, float]  # for the advised steps
    realised: dict[str, float | None]  # None where it was not followed, or is not measured
    # The rest is absent from outcomes that a state database of format 1 holds.
    move_id: int | None = None
    purpose: Purpose | None = None
    steps: list[Step] = []
    time: datetime | None = None  # when it ended
    ended: Literal["judged", "declined", "withdrawn"] | None = None
    cause: Reason | None = None  # why it was withdrawn
    # For a move that was withdrawn half entered: whether to enter the rest, or undo what was entered.
    then: Literal["finish", "go_back"] | None = None
    lost: bool = False  # it made things worse
    uncertainty: dict[str, float] = {}  # one standard error of each realised gain
    money: Gain | None = None  # realised
    message: str = ""


class BenefitRate(Record):
    """At this moment, at the present load, in the objective's own unit and with its natural sign."""

    realised: float  # against the setpoints that the plant would have had with no advice followed
    uncertainty: float  # one standard error of that. It persists from cycle to cycle
    left: float  # from the present setpoints to the target; 0 while the advice is to stay


class Tally(Record):
    """What the meters show of one figure over some time, as rates times hours, so that tallies add up."""

    hours: float = 0.0
    gain: float = 0.0  # measured, with the figure's natural sign
    claimed: float = 0.0
    lasting_error: float = 0.0  # of the baseline. It persists, so it adds up like the gain
    passing_variance: float = 0.0  # of noise and swings, which average out over a long time
    passing_error: float = 0.0  # of the same, over a time too short for that

    @property
    def error(self) -> float:
        """One standard error of `gain`."""
        return math.hypot(self.lasting_error, min(math.sqrt(self.passing_variance), self.passing_error))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in self})


class JudgedPeriod(Record):
    start: datetime
    end: datetime
    objectives: dict[str, Tally]
    money: Tally | None = None


class Measured(Record):
    """Means over the time judged, against operation with no advice followed, with their natural sign."""

    measured: Number = None
    uncertainty: Number = None  # one standard error of that
    claimed: Number = None  # by the model, for the same time
    verdict: Literal["gain", "loss", "cannot_tell"] = "cannot_tell"
    unit: str = ""


class TrackRecord(Measured):
    """What the meters show. Its own figures are those of the money, or else of `objective`."""

    objective: str | None = None
    since: datetime  # when advice was first followed
    judged_s: float
    message: str
    objectives: dict[str, Measured]
    money: Measured | None = None
    periods: list[JudgedPeriod] = []  # only in the cycle in which each is judged


class ModelVerdict(Record):
    """What training concluded of the model."""

    code: Literal["ready", "partly_known", "not_ready"]
    message: str


class PriceInForce(Record):
    value: float
    source: Literal["config", "plant", "operator"]
    unit: str = ""


class BalanceHealth(Record):
    value: Number = None
    tolerance: float
    open: bool = False
    suspects: list[str] = []  # the likeliest instrument, or the group that cannot be told apart
    unit: str = ""


class Slope(Record):
    """An output's change for one unit of a setpoint, at the present point."""

    model: Number
    learned: Number
    uncertainty: Number  # one standard error of `learned`


class LearnedOutput(Record):
    slopes: dict[str, Slope]  # by setpoint
    responses: dict[str, StepResponse] = {}  # by input
    time_constant_s: float
    measured: bool  # if not, nothing can be learned of it
    unit: str = ""


class Learning(Record):
    """What has been learned of the plant. `outputs` is empty while its present inputs are not known."""

    since: datetime | None = None  # of the oldest measurement still in use
    outputs: dict[str, LearnedOutput] = {}


class Advice(Record):
    cycle: int
    time: datetime
    valid_until: datetime
    status: Status
    reasons: list[Reason] = []
    warm_started: bool = False
    setpoints: dict[str, SetpointAdvice]
    objectives: dict[str, ObjectiveAdvice]
    constraints: dict[str, ConstraintAdvice]
    front: list[Point] = []  # empty while withheld
    health: Health
    notes: list[Reason] = []
    explanation: list[str] = []
    policy: str = ""  # the config's kind, or "operator" for a trade-off chosen on the front
    target_id: int | None = None  # rises by one whenever the target changes
    no_regret: Point | None = None  # the best point that worsens no objective from the present
    response: Response | None = None
    move: Move | None = None
    plan: list[PlannedMove] = []  # the moves expected after this one
    outlook: Outlook | None = None
    outcome: Outcome | None = None  # only in the cycle in which a move ends
    last_move: Outcome | None = None  # the latest outcome, until the next
    money: Steps | None = None  # where the config has [money]
    prices: dict[str, PriceInForce] = {}
    benefit: dict[str, BenefitRate] = {}  # by objective; empty while the plant cannot be judged
    money_benefit: BenefitRate | None = None
    track_record: TrackRecord | None = None  # once advice has been followed
    model_verdict: ModelVerdict | None = None  # None for a model that `advisor train` did not make
    balances: dict[str, BalanceHealth] = {}
    outputs: dict[str, OutputHealth] = {}
    tags: dict[str, TagHealth] = {}
    retraining_due: bool = False
    evaluations: int = 0
