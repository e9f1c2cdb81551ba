"""Reads the advisor's published nodes for the simulated operator."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError

from simulator.operator import Operator
from simulator.tags import SETPOINTS

_NAMESPACE = "urn:advisor:reformer"
_POLL_S = 0.5
_RETRY_S = 1.0
_TIMEOUT_S = 10.0
_NODES = [
    "Status",
    "Cycle",
    *(f"Setpoints.{name}.{part}" for name in SETPOINTS for part in ("Current", "Next")),
]

log = logging.getLogger(__name__)


async def follow(endpoint: str, now: Callable[[], float], enter: Callable[[dict[str, float]], None]) -> None:
    """Follow the advice until cancelled. `now` gives the simulated time."""
    operator = Operator()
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
                    status, cycle, *pairs = map(_if_good, await client.read_attributes(nodes))
                    steps = dict(zip(SETPOINTS, zip(pairs[::2], pairs[1::2], strict=True), strict=True))
                    if entries := operator.entries(now(), cycle, status, steps):
                        log.info(
                            "Entered %s", ", ".join(f"{name} {new:.4g}" for name, new in entries.items())
                        )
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


def _if_good(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value and value.StatusCode and value.StatusCode.is_good() else None
