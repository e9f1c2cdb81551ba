"""Every use that our server makes of asyncua's private names. A test fails if one of them goes."""

import logging
import math
from collections.abc import Mapping
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemData
from asyncua.ua import ua_binary

T = TypeVar("T")

_unpack_array, _reshape = ua_binary.unpack_uatype_array, ua_binary._reshape


class PagedSubscription(InternalSubscription):
    """asyncua puts all that is queued in one message, whatever MaxNotificationsPerPublish says."""

    most_notifications = 0  # no limit

    def _pop_triggered_datachanges(self, result: ua.PublishResult) -> None:
        queues, room = self._triggered_datachanges, self.most_notifications or math.inf
        taken: list[ua.MonitoredItemNotification] = []
        while queues and len(taken) < room:
            item = next(iter(queues))
            queue = queues.pop(item)
            taken.append(queue.pop(0))
            if queue:
                queues[item] = queue  # now last, so that a busy item starves no other
        if taken:
            changes: Any = ua.DataChangeNotification(taken)
            result.NotificationMessage.NotificationData.append(changes)


def monitored_items(subscription: InternalSubscription) -> Mapping[int, MonitoredItemData]:
    return subscription.monitored_item_srv._monitored_items


def unacknowledged(subscription: InternalSubscription) -> Mapping[int, ua.PublishResult]:
    """The messages that can be sent again, by sequence number."""
    return subscription._not_acknowledged_results


def unsent(subscription: InternalSubscription) -> dict[int, list[ua.MonitoredItemNotification]]:
    """The values that wait for the next message, by item."""
    return subscription._triggered_datachanges


def forget_logger(subscription: InternalSubscription) -> None:
    """asyncua makes a logger for each subscription, which Python would keep for ever."""
    name = subscription.monitored_item_srv.logger.name
    # Until the parent is a real logger, its placeholder holds on to each child.
    logging.getLogger(name.rpartition(".")[0])
    logging.Logger.manager.loggerDict.pop(name, None)


class RequestBody(Buffer):
    """A request's bytes, decoded at a cost that their number bounds.

    asyncua believes the lengths that a request declares: five bytes can make it build a list of 2**31 nulls.
    """

    def decode(self, kind: type[T]) -> T:
        # Swapped for this call alone, since the plant's client shares the module.
        module: Any = ua_binary
        module.unpack_uatype_array, module._reshape = _unpack_array_of_values, _reshape_exactly
        try:
            decoded: T = ua_binary.struct_from_binary(kind, self)
            return decoded
        finally:
            module.unpack_uatype_array, module._reshape = _unpack_array, _reshape

    def read(self, size: int) -> bytes:
        if size < 0:
            raise ValueError("a negative length")
        return super().read(size)

    def copy(self, size: int = -1) -> "RequestBody":
        return RequestBody(self._data, self.cur_pos, size if 0 <= size <= len(self) else len(self))


def _unpack_array_of_values(kind: ua.VariantType, data: Any) -> list[Any] | None:
    if kind == ua.VariantType.Null and ua_binary.Primitives.Int32.unpack(data.copy()) > 0:
        raise ValueError("an array of nulls")
    return _unpack_array(kind, data)


def _reshape_exactly(flat: list[Any], dimensions: list[int]) -> list[Any]:
    """Left flat, since no service of ours takes a matrix."""
    if len(dimensions) > 32 or math.prod(dimensions) != len(flat):
        raise ValueError("dimensions that do not fit their array")
    return flat
