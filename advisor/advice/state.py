"""What one cycle hands to the next.

Everything is keyed by name, so that a changed config voids only its own part:
- the archive holds positions only, which stay good seeds under any model;
- the log of measurements outlives the model. An output's part belongs to its sensor, and the whole to the
  sensors of the inputs;
- the target belongs to one model, one set of free setpoints and one policy.
"""

from hashlib import sha256
from typing import Any

from pydantic import model_validator

from advisor.advice.balances import BalanceMemory
from advisor.advice.belief.memory import Memory, sensor_of
from advisor.advice.forecast.watched import Watched
from advisor.advice.records import Move, Outcome, Record, Worth
from advisor.advice.track_record.memory import Track
from advisor.model.plant import PlantModel


class FrozenTag(Record):
    sensor: str
    value: float
    earlier_s: float  # as watched before the present run
    watched_s: float


class Terms(Record):
    """The day's conditions."""

    orders: str = ""  # operators' limits and bounds
    prices: dict[str, float] = {}


class Target(Record):
    setpoints: dict[str, float]
    policy: str
    free: list[str]
    binding: dict[str, Worth | None] = {}


class Anchor(Record):
    """The best point of an earlier cycle, which shows how soon a best point goes out of date."""

    setpoints: dict[str, float]
    conditions: dict[str, float] = {}  # the measured inputs and prices for which it was the best
    since: float
    lost: float = 0.0  # against the best of each cycle since, in prices of a move
    usual_s: float  # how long earlier ones lasted


class Trailing(Record):
    """What a limit on a mean needs of the time that it looks back on."""

    key: str  # of the constraint and the inputs
    # For each part of that time: its samples, those that show the value, their sum, and each input's sum.
    sums: dict[int, list[float]]


class Scale(Record):
    key: str  # of the problem that it belongs to
    time: float
    extent: list[float]  # by objective
    seeds: list[list[float]]  # on the front of the model as it came


class Departure(Record):
    """How a step's setpoint stood when the move was offered."""

    measured: float
    by_tag: bool  # its entry shows in the tag of the value entered
    noise: float  # the least change that its measurement can show


class OpenMove(Record):
    move: Move
    departures: dict[str, Departure]
    problem: str  # the model and policy under which it was chosen
    changed_at: float  # when it was offered, or a value was last entered
    expects_gain: bool
    is_sure: bool = False  # its result need not be measured before the next move


class Typed(Record):
    """An entry that was advised and seen. It stands for the value entered while the measurement stays put."""

    value: float
    measured: float
    is_sure: bool = True  # or else the gap between them has shown only once, and may be a slip


class Switched(Record):
    """The last change of a setpoint that has a `min_hold_s`."""

    value: float
    time: float


class Refusal(Record):
    """A decline, as a state database of format 2 held it. It stands until it lapses."""

    until: float
    directions: dict[str, float]  # by setpoint: 1 for up, -1 for down


class Moves(Record):
    count: int = 0
    open: OpenMove | None = None
    last: Outcome | None = None
    typed: dict[str, Typed] = {}
    declined: list[Refusal] = []
    made: list[float] = []  # when each move of the last day was entered, recoveries apart
    tested: list[float] = []  # when each of the latest tests was entered
    answer_s: float | None = None  # how long operators usually take to enter one
    switched: dict[str, Switched] = {}
    waypoints: dict[str, list[float]] = {}  # by setpoint: the points that the last plan was chosen among


class Baseline(Record):
    """Where a setpoint would be had no advice been followed."""

    value: float
    seen: float  # its value when last compared


class State(Record):
    cycle: int = 0
    time: float = -1e18  # like every time in here, it is the steady time
    clock_offset_s: float = 0.0  # the wall clock less the steady time, in the last cycle
    model_digest: str = ""
    inputs_digest: str = ""  # of their sensors
    standstills: dict[str, FrozenTag] = {}  # so that a restart does not thaw a frozen tag
    stopped_at: float = -1e18  # when the plant was last seen shut down
    archive: dict[str, list[float]] = {}
    memory: Memory = Memory()
    balances: BalanceMemory = BalanceMemory()
    watched: dict[str, Watched] = {}  # for the forecast, by tag
    trailing: dict[str, Trailing] = {}  # by constraint
    anchor: Anchor | None = None
    scale: Scale | None = None
    target: Target | None = None
    target_id: int = 0
    terms: Terms = Terms()  # under which the target was chosen
    moves: Moves = Moves()
    baseline: dict[str, Baseline] = {}
    track: Track = Track()
    retreat: dict[str, float] | None = None  # while advice is not earning: the setpoints to lead back to

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        """Its biases serve until the plant has been measured, and a mismatch stands."""
        if not (isinstance(stored, dict) and isinstance(stored.get("corrections"), dict)):
            return stored
        try:
            outputs = {
                name: {
                    "sensor": old["sensor"],
                    "bias": old["bias"],
                    "mismatch": old["gap"] if old.get("mismatch") else None,
                }
                for name, old in stored["corrections"].items()
            }
        except (KeyError, TypeError):
            raise ValueError("a correction is incomplete") from None
        return {**stored, "memory": {"outputs": outputs}}

    def fitted_to(self, plant: PlantModel) -> "State":
        """This state, less what a changed model or tag list has voided."""
        config = plant.config
        same_model = self.model_digest == plant.surrogate.identity
        sensors = {name: sensor_of(tag) for name, tag in config.tags.items()}
        inputs_digest = sha256(
            repr([(name, sensors[name]) for name in sorted(config.inputs)]).encode()
        ).hexdigest()
        same_inputs, target, moves = self.inputs_digest == inputs_digest, self.target, self.moves
        keeps_target = same_model and target and target.setpoints.keys() == config.setpoints.keys()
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
                "memory": self.memory.fitted_to(config, same_inputs=same_inputs, same_model=same_model),
                "target": target if keeps_target else None,
                "moves": moves if same_inputs else moves.model_copy(update={"typed": {}}),
                "baseline": {name: base for name, base in self.baseline.items() if name in config.setpoints},
            }
        )
