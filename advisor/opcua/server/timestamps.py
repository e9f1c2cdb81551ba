"""The timestamps that a client asks for with a value."""

import dataclasses
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from advisor.opcua.server.refusals import fault

Wanted = ua.TimestampsToReturn


def checked(wanted: Wanted) -> Wanted:
    if wanted not in (Wanted.Source, Wanted.Server, Wanted.Both, Wanted.Neither):
        raise fault("BadTimestampsToReturnInvalid")
    return wanted


def stamped(value: ua.DataValue, wanted: Wanted) -> ua.DataValue:
    source = value.SourceTimestamp if wanted in (Wanted.Source, Wanted.Both) else None
    server: Any = None
    if wanted in (Wanted.Server, Wanted.Both):
        server = value.ServerTimestamp or datetime.now(UTC)
    return dataclasses.replace(value, SourceTimestamp=source, ServerTimestamp=server)
