"""Advice as it is published. Values are in engineering units, with their natural sign."""

import math
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict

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
    # "good", "held" (riding on its last good value), or the reason code of its fault.
    quality: str
    unit: str = ""


class Response(Record):
    """An operator's answer to a target. It stands until the target changes."""

    target_id: int
    decision: Literal["accepted", "declined"]
    by: str
    time: datetime
    note: str = ""


class Outcome(Record):
    """What became of an earlier `move`. Gains are changes of each objective, with their natural sign."""

    cycle: int
    followed: Literal["yes", "partly", "no"]
    predicted: dict[str, float]  # for the advised step
    realised: dict[str, float | None]  # None where it was not followed, or is not measured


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
    outcome: Outcome | None = None
    outputs: dict[str, OutputHealth] = {}
    tags: dict[str, TagHealth] = {}
    retraining_due: bool = False
    evaluations: int = 0
