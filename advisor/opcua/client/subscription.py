"""A subscription that keeps the latest value of each node, and knows when silence means that it has died."""

import math
import time
from collections.abc import Collection, Iterable, Mapping

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from advisor.opcua.client.faults import PlantUnreachable, code_of, server_at
from advisor.opcua.client.internals import UaStatusCodeError, pace_publishing
from advisor.opcua.client.session import SESSION_TIMEOUT_S, Session
from advisor.opcua.stack import status_of

_KEEP_ALIVE_S = 2.0
_TRUST_S = 20.0  # a subscribed tag that has been silent for this long is read, to check


class Subscription:
    def __init__(self, session: Session, interval_s: float) -> None:
        self._session = session
        # Some servers answer under the security token of the request, so none may wait through two renewals.
        self._keep_alive_s = min(_KEEP_ALIVE_S, session.channel_lifetime_s / 8)
        self._period_s = max(min(interval_s / 4, self._keep_alive_s / 2), 0.05)
        self._nodes: list[ua.NodeId] = []
        self._timed: set[ua.NodeId] = set()
        self._distrusted: set[ua.NodeId] = set()
        self._values: dict[ua.NodeId, ua.DataValue] = {}
        self._confirmed_at: dict[ua.NodeId, float] = {}
        self._heard_at = time.monotonic()
        self._longest_silence_s = session.timeout_s

    async def start(self) -> None:
        keep_alive = math.ceil(self._keep_alive_s / self._period_s)
        lifetime = math.ceil(SESSION_TIMEOUT_S / self._period_s)
        wanted = ua.CreateSubscriptionParameters(1000 * self._period_s, lifetime, keep_alive, 0, True)
        pace_publishing(self._session.services, self._period_s / 2)
        try:
            granted = await self._session.services.create_subscription(wanted, self._receive)
        except UaStatusCodeError as error:
            raise PlantUnreachable(
                f"{server_at(self._session.endpoint)} refused a subscription ({code_of(error)}). "
                'If this lasts, set read = "poll".'
            ) from error
        self._id = granted.SubscriptionId
        quiet_s = granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount / 1000
        self._longest_silence_s += quiet_s if 0 < quiet_s < math.inf else self._keep_alive_s

    async def watch(self, nodes: Iterable[ua.NodeId], timed: Collection[ua.NodeId]) -> None:
        """Adds those not yet watched. Of the `timed` ones, a new timestamp is news too."""

        async def request(part: list[ua.MonitoredItemCreateRequest]) -> list[object]:
            wanted = ua.CreateMonitoredItemsParameters(self._id, ua.TimestampsToReturn.Both, part)
            return list(await self._session.services.create_monitored_items(wanted))

        first = len(self._nodes)
        self._nodes = list(dict.fromkeys([*self._nodes, *nodes]))
        self._timed.update(timed)
        items = [self._item(handle) for handle in range(first, len(self._nodes))]
        if items:
            await self._session.batches["monitor"].send(items, request, lambda code: code)
            self.excuse_silence()

    def distrust(self, nodes: Iterable[ua.NodeId]) -> None:
        """Nodes that have moved: what is reported for one may be of the tag that had its number."""
        self._distrusted.update(nodes)

    def excuse_silence(self) -> None:
        """After a request that may have held up the server's other answers."""
        self._heard_at = time.monotonic()

    def latest(self) -> dict[ua.NodeId, ua.DataValue]:
        """The values that it vouches for. The others must be polled."""
        if time.monotonic() - self._heard_at > self._longest_silence_s:
            raise PlantUnreachable(
                f"{server_at(self._session.endpoint)} stopped serving the subscription. "
                'It is being made again; if this recurs, set read = "poll".'
            )
        oldest = time.monotonic() - _TRUST_S
        return {
            node: value
            for node, value in self._values.items()
            if self._confirmed_at[node] > oldest
            and node not in self._distrusted
            and status_of(value).is_good()
            # A new server timestamp is never reported by itself.
            and (value.SourceTimestamp or node not in self._timed)
        }

    def compare_with(self, polled: Mapping[ua.NodeId, ua.DataValue]) -> None:
        """An item can die in silence, as when its tag is made anew. It is then polled until it speaks."""
        for node in polled.keys() & self._values.keys():
            if status_of(polled[node]).is_good() and polled[node].Value == self._values[node].Value:
                self._values[node], self._confirmed_at[node] = polled[node], time.monotonic()
            else:
                del self._values[node]

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest:
        sampling = ua.MonitoringParameters(handle, 1000 * self._period_s, QueueSize=1, DiscardOldest=True)
        if self._nodes[handle] in self._timed:
            # Otherwise a healthy constant tag would keep the timestamp of its last change.
            sampling.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        target = ua.ReadValueId(self._nodes[handle], AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, sampling)

    async def _receive(self, result: ua.PublishResult) -> None:
        self._heard_at = time.monotonic()
        for notification in result.NotificationMessage.NotificationData or []:
            if isinstance(notification, ua.DataChangeNotification):
                for item in notification.MonitoredItems or []:
                    node = self._nodes[item.ClientHandle]
                    self._values[node], self._confirmed_at[node] = item.Value, self._heard_at
            elif isinstance(notification, ua.StatusChangeNotification):
                self._longest_silence_s = -1.0
