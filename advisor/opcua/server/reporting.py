"""What a subscription reports of each item: its part of an array, past its deadband, with its timestamps.

asyncua measures a deadband from the value before, so it misses a slow drift, and fails on a Bad value.
"""

from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds

from advisor.opcua.server import internals
from advisor.opcua.server.index_range import part_of
from advisor.opcua.server.timestamps import stamped
from advisor.opcua.stack import content, status_of


@dataclass
class Terms:
    watched: ua.ReadValueId
    timestamps: ua.TimestampsToReturn
    deadband_type: int = ua.DeadbandType.None_
    deadband: float = 0.0
    reported: ua.DataValue | None = None  # the last value that was queued


class Subscription(internals.PagedSubscription):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.terms: dict[int, Terms] = {}  # by item

    async def enqueue_datachange_event(
        self, mid: int, eventdata: ua.MonitoredItemNotification, maxsize: int
    ) -> None:
        terms, value = self.terms[mid], eventdata.Value
        if terms.watched.IndexRange:
            value = part_of(value, terms.watched.IndexRange)
        band = _band(terms, self.monitored_item_srv.aspace)
        last = terms.reported
        if (
            band
            and last
            and status_of(last) == status_of(value)
            and _within(band, content(last), content(value))
        ):
            return
        terms.reported, eventdata.Value = value, stamped(value, terms.timestamps)
        await super().enqueue_datachange_event(mid, eventdata, maxsize)


def _band(terms: Terms, space: AddressSpace) -> float:
    """In the node's unit. A percentage is of its EURange; without one, every change is reported."""
    if terms.deadband_type == ua.DeadbandType.Absolute:
        return terms.deadband
    node = space.get(terms.watched.NodeId) if terms.deadband_type == ua.DeadbandType.Percent else None
    for reference in node.references if node else ():
        if reference.IsForward and reference.BrowseName.Name == "EURange":
            span = content(space.read_attribute_value(reference.NodeId, AttributeIds.Value))
            return float(terms.deadband / 100 * (span.High - span.Low)) if span else 0.0
    return 0.0


def _within(band: float, old: Any, new: Any) -> bool:
    """Panels set one deadband for a whole group of items, so it is ignored on what is no number."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_within(band, *pair) for pair in zip(old, new, strict=True))
    are_numbers = all(isinstance(each, int | float) and not isinstance(each, bool) for each in (old, new))
    return are_numbers and bool(abs(new - old) <= band)
