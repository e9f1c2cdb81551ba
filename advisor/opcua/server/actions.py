"""The operator's actions, as OPC UA methods."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua import VariantType
from pydantic import ValidationError

from advisor.advice.choices import Action, Lock, Prefer, Respond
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
    kind: type
    description: str

    def declared(self) -> ua.Argument:
        types = {str: VariantType.String, bool: VariantType.Boolean, int: VariantType.UInt32}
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
        # Some clients send an empty string as null.
        return type(value) is self.kind or (self.kind is str and value is None)


_TARGET = _Parameter("TargetId", int, "The TargetId of the advice that was seen")
_METHODS = {
    "Lock": (
        "Hold a setpoint at its present value, or release it",
        [_Parameter("Setpoint", str, "Its name"), _Parameter("Locked", bool, "False releases it")],
    ),
    "Prefer": (
        "Aim at the point of the front nearest to these values",
        [_Parameter("Objectives", list, "One for each, in the config's order; none returns to its policy")],
    ),
    "Accept": ("Accept the advice", [_TARGET, _Parameter("Note", str, "May be empty")]),
    "Decline": ("Decline the advice", [_TARGET, _Parameter("Reason", str, "Why")]),
}


class Actions:
    def __init__(self, tree: NodeTree, act: Act) -> None:
        self.objectives: Sequence[str] = ()
        self._tree = tree
        self._act = act
        self._names = {tree.id_of(f"Actions.{name}"): name for name in _METHODS}
        for name, (description, parameters) in _METHODS.items():
            tree.add_method(
                f"Actions.{name}", description, [parameter.declared() for parameter in parameters]
            )

    async def call(self, request: ua.CallMethodRequest, operator: str | None) -> ua.CallMethodResult:
        """`operator` is the caller's name, or None for a caller without that role."""
        name = self._names.get(request.MethodId)
        if name is None or request.ObjectId != self._tree.id_of("Actions"):
            return ua.CallMethodResult(status("BadMethodInvalid"))
        if operator is None:
            return ua.CallMethodResult(status("BadUserAccessDenied"))
        parameters = _METHODS[name][1]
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
        try:
            if name == "Lock":
                return Lock(setpoint=given[0] or "", locked=given[1])
            if name == "Prefer":
                if given[0] and len(given[0]) != len(self.objectives):
                    raise InputError(
                        f"Give a value for each objective, in order: {', '.join(self.objectives)}."
                    )
                return Prefer(
                    objectives=dict(zip(self.objectives, given[0], strict=True)) if given[0] else None
                )
            decision: Any = "accepted" if name == "Accept" else "declined"
            return Respond(target_id=given[0], decision=decision, note=given[1] or "")
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{fault['loc'][0]}: {fault['msg']}.") from None
