"""What one cycle hands to the next.

Everything is keyed by name, so that a changed config voids only its own part:
- the archive holds positions only, which stay good seeds under any model;
- a correction belongs to one model, one sensor, and the sensors of the inputs;
- the target belongs to one model, one set of free setpoints and one policy.
"""

from hashlib import sha256

from advisor.advice.records import Record, Worth
from advisor.config.tags import Tag
from advisor.model.plant import PlantModel


class Correction(Record):
    sensor: str
    bias: float
    variance: float  # of the corrected prediction's errors
    updates: int
    time: float
    measured: float  # the last value taken in
    gap: float  # that value less the raw model's
    outliers: int = 0  # in a row, signed by their side
    mismatch: bool = False
    travel: float = 0.0  # how far the plant has moved since, in spans of its inputs
    growth: float = 0.0  # the error seen to arise for each span travelled


class Standstill(Record):
    sensor: str
    value: float
    earlier_s: float  # as watched before the present run
    watched_s: float


class Target(Record):
    setpoints: dict[str, float]
    policy: str
    free: list[str]
    binding: dict[str, Worth | None] = {}
    underway: bool = False  # the operator has begun to follow


class AdvisedMove(Record):
    cycle: int
    start: dict[str, float]
    next: dict[str, float]
    predicted: dict[str, float]
    objective_gaps: dict[str, float | None]  # measured less the raw model's


class State(Record):
    cycle: int = 0
    time: float = 0.0
    model_digest: str = ""
    inputs_digest: str = ""  # of their sensors
    standstills: dict[str, Standstill] = {}  # so that a restart does not thaw a frozen tag
    steady_for_s: float | None = None
    steady_inputs: dict[str, float] = {}  # at the last steady cycle
    archive: dict[str, list[float]] = {}
    corrections: dict[str, Correction] = {}
    target: Target | None = None
    target_id: int = 0
    last_move: AdvisedMove | None = None

    def fitted_to(self, plant: PlantModel) -> "State":
        """This state, less what a changed model or tag list has voided."""
        config = plant.config
        same_model = self.model_digest == plant.surrogate.identity
        sensors = {name: sensor_of(tag) for name, tag in config.tags.items()}
        inputs_digest = sha256(
            repr([(name, sensors[name]) for name in sorted(config.inputs)]).encode()
        ).hexdigest()
        same_inputs = same_model and self.inputs_digest == inputs_digest
        target, move = self.target, self.last_move
        keeps_target = same_model and target and target.setpoints.keys() == config.setpoints.keys()
        keeps_move = keeps_target and move and move.predicted.keys() == config.objectives.keys()
        return self.model_copy(
            update={
                "model_digest": plant.surrogate.identity,
                "inputs_digest": inputs_digest,
                "standstills": {
                    name: still
                    for name, still in self.standstills.items()
                    if still.sensor == sensors.get(name)
                },
                "archive": {name: x for name, x in self.archive.items() if name in config.setpoints},
                "corrections": {
                    name: correction
                    for name, correction in self.corrections.items()
                    if same_inputs and correction.sensor == sensors.get(name)
                },
                "target": target if keeps_target else None,
                "last_move": move if keeps_move else None,
            }
        )


def sensor_of(tag: Tag) -> str:
    return f"{tag.source or None} {tag.scale} {tag.offset}"
