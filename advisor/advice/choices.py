"""What operators have chosen, and the actions that change it."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, ConfigDict, Field

from advisor.advice.adjustable import Adjustment, check_sides, check_value, entry_of, typed
from advisor.advice.laboratory import LabQuestion, LabResult, with_result
from advisor.advice.patience import DECLINED, DECLINED_RECOVERY, patience_s
from advisor.advice.records import Advice, Move, Purpose, Record, Response
from advisor.advice.wording import duration
from advisor.config import Config
from advisor.errors import InputError

# The field of `Choices` that holds each kind of order by name.
TABLES = {"lock": "locks", "limit": "limits", "bounds": "bounds", "price": "prices", "decline": "declines"}

_Name = Annotated[str, Field(max_length=64)]
_Note = Annotated[str, Field(max_length=500)]
_Value = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Seconds = Annotated[_Value, Field(gt=0, le=366 * 86400)]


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


class Decline(Order):
    """A setpoint's part in a declined move. Only a limit may call for turning it that way again."""

    direction: Literal["up", "down"]
    purpose: Purpose


class Choices(Record):
    locked: frozenset[str] = frozenset()
    locks: dict[str, Order] = {}  # for each of `locked`, unless a state database of format 1 held it
    pause: Order | None = None
    limits: dict[str, LimitOrder] = {}  # by constraint
    bounds: dict[str, LimitOrder] = {}  # by setpoint
    prices: dict[str, PriceOrder] = {}
    declines: dict[str, Decline] = {}  # by setpoint
    no_tests: Order | None = None
    lab_results: list[LabResult] = []  # the latest of each output, in the order of their entry
    lab_questions: dict[str, LabQuestion] = {}  # by output; not learned until they are confirmed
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
            for table in TABLES.values()
        }
        left["locked"] = frozenset(name for name in self.locked if stands(self.locks.get(name)))
        left["pause"] = self.pause if stands(self.pause) else None
        left["no_tests"] = self.no_tests if stands(self.no_tests) else None
        standing = self.model_copy(update=left)
        return self if standing == self else standing

    def with_order(self, kind: str, name: str, order: Order | None) -> "Choices":
        """With this order in place of any of its kind and name. None ends it. Two kinds have no name."""
        if kind in ("pause", "no_tests"):
            return self.model_copy(update={kind: order})
        table = {key: held for key, held in getattr(self, TABLES[kind]).items() if key != name}
        update: dict[str, object] = {TABLES[kind]: table if order is None else {**table, name: order}}
        if kind == "lock":
            update["locked"] = self.locked - {name} if order is None else self.locked | {name}
        return self.model_copy(update=update)


class Lock(Record):
    kind: Literal["lock"] = "lock"
    setpoint: _Name
    locked: bool
    note: _Note = ""
    for_s: _Seconds | None = None


class Prefer(Record):
    """Aim at the point of the front nearest to these objective values; None returns to the policy."""

    kind: Literal["prefer"] = "prefer"
    objectives: dict[str, Annotated[float, Field(allow_inf_nan=False)]] | None


class Respond(Record):
    """Answer the advice that the operator saw, named by its move, its target or both."""

    kind: Literal["respond"] = "respond"
    target_id: int | None = None
    move_id: int | None = None
    decision: Literal["accepted", "declined"]
    note: _Note = ""


class _Noted(Record):
    model_config = ConfigDict(extra="forbid")  # a misspelt `max` must not pass for one left out

    note: _Note = ""


class Pause(_Noted):
    """Withhold advice; `paused: false` resumes it."""

    kind: Literal["pause"] = "pause"
    paused: bool = True
    for_s: _Seconds | None = None


class AllowTests(_Noted):
    """Stop the moves that are made in order to learn, or allow them again."""

    kind: Literal["tests"] = "tests"
    allowed: bool
    for_s: _Seconds | None = None


class _SetSides(_Noted):
    min: _Value | None = None
    max: _Value | None = None
    for_s: _Seconds


class SetLimit(_SetSides):
    """Set a constraint's `min`, `max` or both for a time. A side left out stays as it is."""

    kind: Literal["limit"] = "limit"
    constraint: _Name


class SetBounds(_SetSides):
    """Set a setpoint's `min`, `max` or both for a time. A side left out stays as it is."""

    kind: Literal["bounds"] = "bounds"
    setpoint: _Name


class SetPrice(_Noted):
    kind: Literal["price"] = "price"
    price: _Name
    value: _Value
    for_s: _Seconds


class End(_Noted):
    """End a limit, bounds or a price early; or a decline, which is named by its setpoint."""

    kind: Literal["end"] = "end"
    order: Literal[Adjustment, "decline"]
    name: _Name


class ResetLearning(_Noted):
    """Forget what has been learned of the plant."""

    kind: Literal["reset_learning"] = "reset_learning"


class Lab(_Noted):
    """A laboratory result. The same `sampled_at` again corrects it, or with a null `value` withdraws it."""

    kind: Literal["lab"] = "lab"
    output: _Name
    value: _Value | None
    sampled_at: Annotated[
        AwareDatetime, Field(gt=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
    ]


Action = (
    Lab | Lock | Prefer | Respond | Pause | AllowTests | SetLimit | SetBounds | SetPrice | End | ResetLearning
)


def apply_action(
    choices: Choices, action: Action, by: str, time: datetime, config: Config, advice: Advice
) -> tuple[Choices, str]:
    """The new choices, and a sentence for the log. Raises InputError where the action does not apply."""
    if isinstance(action, Prefer):
        return _prefer(choices, action.objectives, config, advice)
    for_s = getattr(action, "for_s", None)
    until = time + timedelta(seconds=for_s) if for_s else None
    order = Order(by=by, note=action.note, since=time, until=until)
    choices, summary = _apply(choices, action, order, config, advice)
    return choices, f"{summary}: {action.note}" if action.note else summary


def _apply(
    choices: Choices, action: Action, order: Order, config: Config, advice: Advice
) -> tuple[Choices, str]:
    term = f" for {duration((order.until - order.since).total_seconds())}" if order.until else ""
    match action:
        case Lock(setpoint=name):
            title = entry_of(config, "bounds", name).title(name)
            if action.locked:
                return choices.with_order("lock", name, order), f"Locked {title}{term}"
            return choices.with_order("lock", name, None), f"Unlocked {title}"
        case Pause(paused=True):
            return choices.with_order("pause", "", order), f"Paused the advice{term}"
        case Pause():
            return choices.with_order("pause", "", None), "Resumed the advice"
        case SetLimit(constraint=name) | SetBounds(setpoint=name):
            sides, entry = _sides(choices, action, name, config), entry_of(config, action.kind, name)
            words = [f"{side}imum {typed(at, entry.unit)}" for side, at in sides.items() if at is not None]
            summary = f"Set the {action.kind} of {entry.title(name)} to {' and '.join(words)}{term}"
            return choices.with_order(action.kind, name, LimitOrder(**dict(order), **sides)), summary
        case SetPrice(price=name, value=value):
            check_value(config, "price", name, value)
            price = config.prices[name]
            summary = f"Set {price.title(name)} to {typed(value, price.unit)}{term}"
            return choices.with_order("price", name, PriceOrder(**dict(order), value=value)), summary
        case AllowTests(allowed=False):
            return choices.with_order("no_tests", "", order), f"Stopped tests{term}"
        case AllowTests():
            if not config.moves.tests:
                raise InputError("The config turns tests off. The control engineer can set `moves.tests`.")
            if order.until is not None:
                raise InputError("`for_s` says how long tests are stopped. Leave it out to allow them again.")
            return choices.with_order("no_tests", "", None), "Allowed tests again"
        case End(order="decline", name=name):
            title = entry_of(config, "bounds", name).title(name)
            if name not in choices.declines:
                raise InputError(f"There is nothing to end: no declined move holds back {title}.")
            return choices.with_order("decline", name, None), f"Ended the decline on {title}"
        case End(order="limit" | "bounds" | "price" as kind, name=name):
            title = entry_of(config, kind, name).title(name)
            if name not in getattr(choices, TABLES[kind]):
                raise InputError(f"There is nothing to end: no operator has set the {kind} of {title}.")
            return choices.with_order(kind, name, None), f"Returned to the usual {kind} of {title}"
        case Lab(output=name):
            sampled_at = action.sampled_at.astimezone(UTC)
            new = LabResult(
                output=name, value=action.value, sampled_at=sampled_at, by=order.by, note=order.note
            )
            results, questions, summary = with_result(
                choices.lab_results, choices.lab_questions, new, order.since, config, advice.outputs.get(name)
            )
            return choices.model_copy(update={"lab_results": results, "lab_questions": questions}), summary
        case Respond():
            response = _response(action, order, choices, advice)
            what = "the advice" if response.move_id is None else f"move {response.move_id}"
            if action.decision == "declined" and advice.move and response.move_id is not None:
                choices = _with_declines(choices, advice.move, order, config)
            return choices.model_copy(update={"response": response}), f"{action.decision.capitalize()} {what}"
        case _:
            return choices.model_copy(update={"learning_reset": order.since}), "Reset what was learned"


def _with_declines(choices: Choices, move: Move, order: Order, config: Config) -> Choices:
    lasts_s = patience_s(config, DECLINED_RECOVERY if move.purpose == "recover" else DECLINED)
    terms = dict(order) | {"until": order.since + timedelta(seconds=lasts_s), "purpose": move.purpose}
    for step in move.steps:
        decline = Decline(**terms, direction="up" if step.after > step.before else "down")
        choices = choices.with_order("decline", step.setpoint, decline)
    return choices


def _sides(choices: Choices, action: SetLimit | SetBounds, name: str, config: Config) -> dict[str, Any]:
    """Setting one side must not quietly undo another operator's order on the other."""
    low, high = action.min, action.max
    earlier = getattr(choices, TABLES[action.kind]).get(name)
    if earlier is not None and (low, high) != (None, None):
        low, high = earlier.min if low is None else low, earlier.max if high is None else high
    check_sides(config, action.kind, name, low, high)
    return {"min": low, "max": high}


def _response(action: Respond, order: Order, choices: Choices, advice: Advice) -> Response:
    open_move = advice.move.id if advice.move and advice.move.state != "settling" else None
    if action.move_id is None and action.target_id is None:
        raise InputError("Say which advice is answered: give its `move_id` or its `target_id`.")
    # A move stands still while it is entered, though the target may not.
    stands = action.target_id == advice.target_id if action.move_id is None else action.move_id == open_move
    # The next cycle has yet to hear of a move that was just declined, and no later answer may hide that.
    last = choices.response
    has_declined = last is not None and last.decision == "declined" and last.time > advice.time
    is_unheard = has_declined and advice.move is None
    if not stands or is_unheard or advice.status == "withheld":
        raise InputError("That advice no longer stands. Look at the present advice, and answer that.")
    if action.decision == "declined" and not action.note.strip():
        raise InputError("Give a reason for declining.")
    return Response(
        target_id=advice.target_id or 0,
        move_id=open_move,
        decision=action.decision,
        by=order.by,
        time=order.since,
        note=action.note,
    )


def _prefer(
    choices: Choices, wanted: dict[str, float] | None, config: Config, advice: Advice
) -> tuple[Choices, str]:
    if wanted is None:
        return choices.model_copy(update={"trade_off": None}), "Returned to the configured trade-off"
    trade_off = _position_on_front(wanted, advice)
    values = ", ".join(f"{config.objectives[name].title(name)} {at:.5g}" for name, at in wanted.items())
    return choices.model_copy(update={"trade_off": trade_off}), f"Chose the trade-off at {values}"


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
