"""What a trained model says of itself, stored as JSON in its ONNX metadata."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from advisor.model.knowledge import Knowledge, Terms
from advisor.model.operation import PastOperation

METADATA_KEY = "advisor.card"
# Chosen: half an hour follows a morning's ramp or a tariff, and four weeks show a weekly pattern.
SLOT_S, SLOTS_KEPT = 1800.0, 4 * 7 * 48
# Version 2 lacks all that is learned from a history in time, such as `responses` and `knowledge`. Version 1
# also lacks `gains`, `lag` and `whole`, and has only the first four caveats.
CARD_VERSION = 3


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Variable(_Record):
    name: str
    unit: str = ""
    low: float  # the range seen in training
    high: float
    whole: bool = False  # only whole numbers were seen, as of a count of pumps


class Gain(_Record):
    """An output's change for one unit of a setpoint, averaged over the training rows, as the graph has it."""

    value: float
    error: float  # one standard deviation, allowing for all that the history leaves in doubt
    verdict: Literal["known", "doubtful", "unknown"]


class Lag(_Record):
    time_constant_s: float
    error_s: float  # one standard deviation of the time constant
    dead_time_s: float = 0.0


class StepResponse(_Record):
    """An output's change after a step of one unit in an input, at a typical operating point."""

    times_s: list[float]  # since the step; the last one stands for the steady state
    values: list[float]
    uncertainty: list[float]  # one standard error of each value


class Prediction(Variable):
    rmse: float  # on held-out rows
    r2: float
    gains: dict[str, Gain] = {}  # by setpoint
    lag: Lag | None = None  # None where the history does not show it
    responses: dict[str, StepResponse] = {}  # by input; empty where the history has no times
    settling_s: float | None = None  # until nine tenths of a setpoint's effect stays; None if not shown
    knowledge: Knowledge | None = None  # where learning on line starts; None without a history in time


class Ellipsoid(_Record):
    """The points x, over all inputs, with (x - centre)' covariance^-1 (x - centre) <= radius^2."""

    centre: list[float]
    covariance: list[list[float]]  # in engineering units; positive definite
    radius: float


class Caveat(_Record):
    """A way in which the training data falls short, and what the advice does about it.

    output_not_predicted      no move for gain rests on the output until it has been learned on line
    setpoint_never_moved      the setpoint is locked
    setpoints_moved_together  the envelope keeps them together
    output_drifts             only what is learned on line keeps the output right
    setpoint_follows_output   names the setpoint, then the output that it was moved in answer to
    setpoint_never_held       no clean steps tell cause from effect
    gain_contradicted         names the input, then the output; the graph follows the declared sign

    Each is shown as a note, and is already allowed for in the errors of the gains.
    """

    code: Literal[
        "output_not_predicted",
        "setpoint_never_moved",
        "setpoints_moved_together",
        "output_drifts",
        "setpoint_follows_output",
        "setpoint_never_held",
        "gain_contradicted",
    ]
    names: list[str]
    message: str


class Trace(_Record):
    """A measured input over the history's last weeks, from which its daily and weekly pattern is found."""

    first_slot: int  # counted from the epoch
    means: tuple[float | None, ...]  # of each slot


class ModelCard(_Record):
    version: int = CARD_VERSION
    learned_until: float | None = None  # the end of its history, in seconds since the epoch, if that is dated
    inputs: list[Variable]  # in the order of the model's columns
    outputs: list[Prediction]
    envelope: list[Ellipsoid] = []  # the training region is their union, within the inputs' ranges
    caveats: list[Caveat] = []
    operation: PastOperation | None = None  # the track record's baseline
    traces: dict[str, Trace] = {}
    terms: Terms | None = None  # of the outputs' knowledge

    @model_validator(mode="after")
    def _knowledge_fits_its_terms(self) -> Self:
        if self.terms and sorted(self.terms.inputs) != sorted(each.name for each in self.inputs):
            raise ValueError("the terms are not of the model's inputs")
        for output in self.outputs:
            if output.knowledge and not (self.terms and output.knowledge.fits(self.terms)):
                raise ValueError(f"the knowledge of {output.name} does not fit its terms")
        return self
