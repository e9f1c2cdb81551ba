"""Reads the advisor's published nodes for the simulated operator."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError

from simulator.operator import HumanOperator, Shown
from simulator.tags import SETPOINTS

_NAMESPACE = "urn:advisor:reformer"
_POLL_S = 0.25
_RETRY_S = 1.0
_TIMEOUT_S = 10.0
_STEP_PARTS = ("Setpoint", "Before", "After", "Entered", "Group")
_NODES = [
    *("Move.Id", "Move.State", "Move.Steps", "LastMove.Id", "LastMove.Then"),
    # Rows past the advisor's `max_setpoints` do not exist, and read as None.
    *(f"Move.Step{row + 1}.{part}" for row in range(len(SETPOINTS)) for part in _STEP_PARTS),
]

log = logging.getLogger(__name__)


async def follow(
    endpoint: str,
    operator: HumanOperator,
    now: Callable[[], float],
    enter: Callable[[dict[str, float]], None],
) -> None:
    """Follow the advice until cancelled. `now` gives the simulated time."""
    seen: Shown | None = None  # the latest move
    announced = False
    while True:
        client = Client(endpoint, timeout=_TIMEOUT_S, watchdog_intervall=_TIMEOUT_S)
        client.session_timeout = 30_000
        try:
            async with client:
                namespace = await client.get_namespace_index(_NAMESPACE)
                nodes = [client.get_node(ua.NodeId(ua.String(name), ua.Int16(namespace))) for name in _NODES]
                log.info("Following the advice at %s", endpoint)
                announced = False
                while True:
                    # One request, so that the values belong to one cycle.
                    shown = dict(zip(_NODES, map(_if_good, await client.read_attributes(nodes)), strict=True))
                    move = _move_in(shown)
                    seen = move or seen
                    if entries := operator.entries(now(), move, _outcome_in(shown, seen)):
                        for name, value in entries.items():
                            log.info("Entered %s %g", name, value)
                        enter(entries)
                    await asyncio.sleep(_POLL_S)
        except (OSError, UaError, ValueError) as error:  # ValueError: the namespace is not there
            # asyncua reports a cancellation as the connection's error when both come at once.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            if not announced:
                log.info("Waiting for the advisor at %s (%s)", endpoint, str(error) or type(error).__name__)
            announced = True
        await asyncio.sleep(_RETRY_S)


def _move_in(shown: Shown) -> Shown | None:
    """None where there is no move, or it is not one for this plant."""
    steps = [
        {part.lower(): shown.get(f"Move.Step{row + 1}.{part}") for part in _STEP_PARTS}
        for row in range(shown["Move.Steps"] or 0)
    ]
    groups = [step.pop("group") or None for step in steps]  # 0 is a step alone
    if not steps or any(None in step.values() or step["setpoint"] not in SETPOINTS for step in steps):
        return None
    steps = [{**step, "group": group} for step, group in zip(steps, groups, strict=True)]
    return {"id": shown["Move.Id"], "state": shown["Move.State"], "steps": steps}


def _outcome_in(shown: Shown, seen: Shown | None) -> Shown | None:
    """The nodes do not repeat the last move's steps, so they are taken from when it was on show."""
    if seen is None or seen["id"] != shown["LastMove.Id"]:
        return None
    return {"move_id": seen["id"], "then": shown["LastMove.Then"], "steps": seen["steps"]}


def _if_good(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value and value.StatusCode and value.StatusCode.is_good() else None
