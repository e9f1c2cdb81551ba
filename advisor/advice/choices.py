"""What operators have chosen, and the actions that change it."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from advisor.advice.records import Advice, Record, Response
from advisor.config import Config
from advisor.errors import InputError, suggest


class Order(Record):
    """Who ordered something, why, and until when; None is until further notice."""

    by: str
    note: str = ""
    since: datetime
    until: datetime | None = None


class LimitOrder(Order):
    """None leaves that side as the config has it."""

    min: float | None = None
    max: float | None = None


class PriceOrder(Order):
    value: float


class Choices(Record):
    locked: frozenset[str] = frozenset()
    locks: dict[str, Order] = {}  # for each of `locked`, unless a state database of format 1 held it
    pause: Order | None = None
    limits: dict[str, LimitOrder] = {}  # by constraint
    bounds: dict[str, LimitOrder] = {}  # by setpoint
    prices: dict[str, PriceOrder] = {}
    learning_reset: datetime | None = None  # what was measured before this is forgotten
    # For each objective, from 0 at the front's best to 1 at its worst, so that it moves with the front.
    trade_off: dict[str, float] | None = None
    response: Response | None = None

    def in_force(self, time: float) -> "Choices":
        """Without the orders that have lapsed by `time`, in seconds since the epoch; itself if none has."""

        def stands(order: Order | None) -> bool:
            return order is None or order.until is None or order.until.timestamp() > time

        left: dict[str, object] = {
            table: {name: order for name, order in getattr(self, table).items() if stands(order)}
            for table in ("locks", "limits", "bounds", "prices")
        }
        left["locked"] = frozenset(name for name in self.locked if stands(self.locks.get(name)))
        left["pause"] = self.pause if stands(self.pause) else None
        standing = self.model_copy(update=left)
        return self if standing == self else standing


class Lock(Record):
    kind: Literal["lock"] = "lock"
    setpoint: str = Field(max_length=64)
    locked: bool


class Prefer(Record):
    """Aim at the point of the front nearest to these objective values; None returns to the policy."""

    kind: Literal["prefer"] = "prefer"
    objectives: dict[str, Annotated[float, Field(allow_inf_nan=False)]] | None


class Respond(Record):
    kind: Literal["respond"] = "respond"
    target_id: int  # of the advice that the operator saw
    decision: Literal["accepted", "declined"]
    note: str = Field(default="", max_length=500)


Action = Lock | Prefer | Respond


def apply_action(
    choices: Choices, action: Action, by: str, time: datetime, config: Config, advice: Advice
) -> tuple[Choices, str]:
    """The new choices, and a sentence for the log. Raises InputError where the action does not apply."""
    match action:
        case Lock(setpoint=name):
            if name not in config.setpoints:
                raise InputError(f"{name!r} is not a setpoint. {suggest(name, config.setpoints)}")
            locked = choices.locked | {name} if action.locked else choices.locked - {name}
            verb = "Locked" if action.locked else "Unlocked"
            return choices.model_copy(update={"locked": locked}), f"{verb} {name}"
        case Prefer(objectives=None):
            return choices.model_copy(update={"trade_off": None}), "Returned to the configured trade-off"
        case Prefer():
            wanted = action.objectives or {}
            trade_off = _position_on_front(wanted, advice)
            values = ", ".join(f"{name} {value:.5g}" for name, value in wanted.items())
            return choices.model_copy(update={"trade_off": trade_off}), f"Chose the trade-off at {values}"
        case Respond():
            if advice.target_id != action.target_id or advice.status == "withheld":
                raise InputError("That advice no longer stands. Look at the present advice, and answer that.")
            if action.decision == "declined" and not action.note.strip():
                raise InputError("Give a reason for declining.")
            response = Response(
                target_id=action.target_id, decision=action.decision, by=by, time=time, note=action.note
            )
            summary = f"{action.decision.capitalize()} the advice" + (
                f": {action.note}" if action.note else ""
            )
            return choices.model_copy(update={"response": response}), summary


def _position_on_front(wanted: dict[str, float], advice: Advice) -> dict[str, float]:
    if not advice.front:
        raise InputError("There is no front to choose from while advice is withheld.")
    if wanted.keys() != advice.objectives.keys():
        raise InputError(f"Give a value for each objective: {', '.join(advice.objectives)}.")
    position = {}
    for name, objective in advice.objectives.items():
        values = [point.objectives[name] for point in advice.front]
        best, worst = sorted([min(values), max(values)], reverse=objective.goal == "maximize")
        position[name] = min(max((wanted[name] - best) / (worst - best), 0.0), 1.0) if worst != best else 0.0
    return position
