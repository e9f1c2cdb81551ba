"""The operator's actions, as OPC UA methods."""

import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

from asyncua import ua
from asyncua.ua import VariantType
from pydantic import Field, TypeAdapter, ValidationError

from advisor.advice.choices import Action
from advisor.errors import AdvisorError, InputError
from advisor.opcua.server.nodes import NodeTree
from advisor.opcua.stack import node_id, printable, status
from advisor.opcua.values import Variable

log = logging.getLogger(__name__)

Act = Callable[[Action, str, str], Awaitable[None]]

# A method's result carries a status code alone, so the sentence is published beside it.
REFUSAL = Variable("Actions.Refusal", VariantType.String, "Why the last action was refused; otherwise empty")


@dataclass(frozen=True)
class _Parameter:
    name: str
    field: str  # of the action
    kind: type
    description: str

    def declared(self) -> ua.Argument:
        types = {
            str: VariantType.String,
            bool: VariantType.Boolean,
            int: VariantType.UInt32,
            datetime: VariantType.DateTime,
        }
        argument = ua.Argument(self.name, node_id(types.get(self.kind, VariantType.Double).value))
        argument.ValueRank = ua.ValueRank.OneDimension if self.kind is list else ua.ValueRank.Scalar
        argument.ArrayDimensions = [0] if self.kind is list else []
        argument.Description = ua.LocalizedText(self.description)
        return argument

    def accepts(self, value: Any) -> bool:
        if self.kind is list:
            return value is None or (
                type(value) is list and all(type(item) in (int, float) for item in value)
            )
        if self.kind is float:
            return type(value) in (int, float)
        # Some clients send an empty string as null.
        return type(value) is self.kind or (self.kind is str and value is None)

    def as_field(self, value: Any) -> Any:
        """OPC UA has no optional arguments, so NaN stands for a side left out, and 0 s for no end."""
        if self.kind is str:
            return value or ""
        is_left_out = (self in (_MIN, _MAX) and math.isnan(value)) or (self is _OPEN_ENDED and value == 0)
        return None if is_left_out else value


@dataclass(frozen=True)
class _Method:
    description: str
    fixed: dict[str, object]  # the fields of its action that no argument gives
    parameters: tuple[_Parameter, ...]


_ACTION: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="kind")])
_SETPOINT = _Parameter("Setpoint", "setpoint", str, "Its name")
_TARGET = _Parameter("TargetId", "target_id", int, "The TargetId of the advice that was seen")
_MOVE = _Parameter("MoveId", "move_id", int, "The Move.Id that was seen")
_NOTE = _Parameter("Note", "note", str, "May be empty")
_REASON = _Parameter("Reason", "note", str, "Why")
_MIN = _Parameter("Min", "min", float, "NaN leaves it as it is")
_MAX = _Parameter("Max", "max", float, "NaN leaves it as it is")
_SECONDS = _Parameter("Seconds", "for_s", float, "For how long")
_OPEN_ENDED = _Parameter("Seconds", "for_s", float, "For how long; 0 is until further notice")
_OUTPUT = _Parameter("Output", "output", str, "Its name")
_SAMPLED_AT = _Parameter("SampledAt", "sampled_at", datetime, "When the sample was drawn")
_ACCEPTED: dict[str, object] = {"kind": "respond", "decision": "accepted"}
_DECLINED: dict[str, object] = {"kind": "respond", "decision": "declined"}
_METHODS = {
    "Lock": _Method(
        "Hold a setpoint at its present value, or release it",
        {"kind": "lock"},
        (_SETPOINT, _Parameter("Locked", "locked", bool, "False releases it")),
    ),
    "LockFor": _Method(
        "Hold a setpoint, saying why and for how long",
        {"kind": "lock", "locked": True},
        (_SETPOINT, _OPEN_ENDED, _NOTE),
    ),
    "Prefer": _Method(
        "Aim at the point of the front nearest to these values",
        {"kind": "prefer"},
        (_Parameter("Objectives", "objectives", list, "In the config's order; none returns to its policy"),),
    ),
    "Accept": _Method("Accept the advice", _ACCEPTED, (_TARGET, _NOTE)),
    "Decline": _Method("Decline the advice", _DECLINED, (_TARGET, _REASON)),
    "AcceptMove": _Method("Accept this move", _ACCEPTED, (_MOVE, _NOTE)),
    "DeclineMove": _Method("Decline this move", _DECLINED, (_MOVE, _REASON)),
    "Pause": _Method("Withhold advice", {"kind": "pause"}, (_OPEN_ENDED, _NOTE)),
    "Resume": _Method("End a pause", {"kind": "pause", "paused": False}, (_NOTE,)),
    "StopTests": _Method("Advise no tests", {"kind": "tests", "allowed": False}, (_OPEN_ENDED, _NOTE)),
    "AllowTests": _Method("Allow tests again", {"kind": "tests", "allowed": True}, (_NOTE,)),
    "SetLimit": _Method(
        "Set a constraint's limits for a time",
        {"kind": "limit"},
        (_Parameter("Constraint", "constraint", str, "Its name"), _MIN, _MAX, _SECONDS, _NOTE),
    ),
    "SetBounds": _Method(
        "Set a setpoint's bounds for a time", {"kind": "bounds"}, (_SETPOINT, _MIN, _MAX, _SECONDS, _NOTE)
    ),
    "SetPrice": _Method(
        "Set a price for a time",
        {"kind": "price"},
        (
            _Parameter("Price", "price", str, "Its name"),
            _Parameter("Value", "value", float, "In its unit"),
            _SECONDS,
            _NOTE,
        ),
    ),
    "End": _Method(
        "End a limit, bounds, a price or a decline early",
        {"kind": "end"},
        (
            _Parameter("Order", "order", str, "limit, bounds, price or decline"),
            _Parameter("Name", "name", str, "Of the constraint, setpoint or price"),
            _NOTE,
        ),
    ),
    "EnterLabResult": _Method(
        "Enter a laboratory result. The same SampledAt again corrects or confirms it",
        {"kind": "lab"},
        (_OUTPUT, _Parameter("Value", "value", float, "In its unit"), _SAMPLED_AT, _NOTE),
    ),
    "WithdrawLabResult": _Method(
        "Withdraw a laboratory result", {"kind": "lab", "value": None}, (_OUTPUT, _SAMPLED_AT, _NOTE)
    ),
    "ResetLearning": _Method(
        "Forget what has been learned of the plant", {"kind": "reset_learning"}, (_NOTE,)
    ),
}


class Actions:
    def __init__(self, tree: NodeTree, act: Act) -> None:
        self.objectives: Sequence[str] = ()
        self._tree = tree
        self._act = act
        self._names = {tree.id_of(f"Actions.{name}"): name for name in _METHODS}
        for name, method in _METHODS.items():
            arguments = [parameter.declared() for parameter in method.parameters]
            tree.add_method(f"Actions.{name}", method.description, arguments)

    async def call(self, request: ua.CallMethodRequest, operator: str | None) -> ua.CallMethodResult:
        """`operator` is the caller's name, or None for a caller without that role."""
        name = self._names.get(request.MethodId)
        if name is None or request.ObjectId != self._tree.id_of("Actions"):
            return ua.CallMethodResult(status("BadMethodInvalid"))
        if operator is None:
            return ua.CallMethodResult(status("BadUserAccessDenied"))
        parameters = _METHODS[name].parameters
        given = [argument.Value for argument in request.InputArguments or []]
        if len(given) != len(parameters):
            fault = "BadArgumentsMissing" if len(given) < len(parameters) else "BadTooManyArguments"
            return ua.CallMethodResult(status(fault))
        fits = [parameter.accepts(value) for parameter, value in zip(parameters, given, strict=True)]
        each = [status("Good" if fit else "BadTypeMismatch") for fit in fits]
        outcome = await self._perform(name, given, operator) if all(fits) else "BadInvalidArgument"
        return ua.CallMethodResult(status(outcome), each)

    async def show_refusal(self, sentence: str) -> None:
        await self._tree.write({REFUSAL.path: printable(sentence, 1000)}, datetime.now(UTC))

    async def _perform(self, name: str, given: list[Any], operator: str) -> str:
        try:
            await self._act(self._action(name, given), operator, "opcua")
        except AdvisorError as error:
            await self.show_refusal(str(error))
            return "BadInvalidArgument" if isinstance(error, InputError) else "BadResourceUnavailable"
        except Exception:
            log.exception("The action %s failed.", name)
            return "BadInternalError"
        await self.show_refusal("")
        return "Good"

    def _action(self, name: str, given: list[Any]) -> Action:
        method = _METHODS[name]
        fields = {
            each.field: each.as_field(value) for each, value in zip(method.parameters, given, strict=True)
        }
        if name == "Prefer":
            if given[0] and len(given[0]) != len(self.objectives):
                raise InputError(f"Give a value for each objective, in order: {', '.join(self.objectives)}.")
            fields["objectives"] = dict(zip(self.objectives, given[0], strict=True)) if given[0] else None
        try:
            return _ACTION.validate_python(method.fixed | fields)
        except ValidationError as error:
            fault = error.errors()[0]
            argument = next(each.name for each in method.parameters if each.field == fault["loc"][1])
            raise InputError(f"{argument}: {fault['msg']}.") from None
