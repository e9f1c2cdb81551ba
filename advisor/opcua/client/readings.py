"""The config's tags on one session: looked up, polled or subscribed to, and judged one by one."""

import math
import time
from datetime import datetime

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from advisor.advice.reading import Reading
from advisor.config import Config
from advisor.config.tags import Tag
from advisor.opcua.client.faults import PlantUnreachable
from advisor.opcua.client.session import SESSION_TIMEOUT_S, Session
from advisor.opcua.stack import status_of

_MISSING = {"BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid"}
_KEEP_ALIVE_S = 2.0
_TRUST_S = 20.0  # a subscribed tag that has been silent for this long is read, to check


def judge(value: ua.DataValue, tag: Tag, now: datetime) -> Reading:
    code = status_of(value)
    if not code.is_good() and not code.is_uncertain():
        return Reading(math.nan, "missing" if code.name in _MISSING else "bad", detail=code.name)
    number = value.Value.Value if value.Value is not None else None
    if not isinstance(number, int | float):
        return Reading(math.nan, "bad", detail=f"it holds {type_name(value)}, not a number")
    stamp = value.SourceTimestamp
    # The zero of OPC UA's time, in 1601, means that there is none.
    age_s = max((now - stamp).total_seconds(), 0.0) if stamp and stamp.year > 1601 else None
    scaled = tag.scale * number + tag.offset
    return (
        Reading(scaled, "good", age_s) if code.is_good() else Reading(scaled, "uncertain", age_s, code.name)
    )


def type_name(value: ua.DataValue) -> str:
    if value.Value is None:
        return "Null"
    return f"{value.Value.VariantType.name}{'[]' if value.Value.is_array else ''}"


class TagReader:
    def __init__(self, config: Config, session: Session) -> None:
        self.session = session
        self.nodes: dict[str, ua.NodeId] = {}
        self._config = config
        self._unresolved: dict[str, Reading] = {}
        self._subscription: _Subscription | None = None
        for name, text in config.nodes.items():
            try:
                self.nodes[name] = session.resolve(text)
            except ValueError as error:
                self._unresolved[name] = Reading(math.nan, "missing", detail=str(error))

    async def start(self) -> None:
        if self._config.connected_plant().read == "subscribe":
            self._subscription = _Subscription(self._config, self.session)
            await self._subscription.start(self.nodes)

    async def values(self) -> dict[str, ua.DataValue]:
        values = self._subscription.latest() if self._subscription else {}
        # This includes each tag that a subscription refused, or does not vouch for.
        names = [name for name in self.nodes if name not in values]
        polled = dict(zip(names, await self.session.read([self.nodes[name] for name in names]), strict=True))
        # Afterwards, so that values read across a change of namespaces are never used.
        await self.session.check_vitals()
        if self._subscription:
            self._subscription.compare_with(polled)
        return values | polled

    def judged(self, values: dict[str, ua.DataValue]) -> dict[str, Reading]:
        now, tags = self.session.server_time(), self._config.tags
        return {
            name: judge(values[name], tags[name], now) if name in values else self._unresolved[name]
            for name in self._config.nodes
        }


class _Subscription:
    """Keeps the latest value of each tag, and knows when silence means that it has died."""

    def __init__(self, config: Config, session: Session) -> None:
        self._config = config
        self._session = session
        self._names: list[str] = []
        self._values: dict[str, ua.DataValue] = {}
        self._confirmed_at: dict[str, float] = {}
        self._heard_at = time.monotonic()
        self._longest_silence_s = config.connected_plant().timeout_s

    async def start(self, nodes: dict[str, ua.NodeId]) -> None:
        # Some servers answer under the security token of the request, so none may wait through two renewals.
        keep_alive_s = min(_KEEP_ALIVE_S, self._session.channel_lifetime_s / 8)
        period_s = max(min(self._config.schedule.interval_s / 4, keep_alive_s / 2), 0.05)
        keep_alive = math.ceil(keep_alive_s / period_s)
        lifetime = math.ceil(SESSION_TIMEOUT_S / period_s)
        wanted = ua.CreateSubscriptionParameters(1000 * period_s, lifetime, keep_alive, 0, True)
        granted = await self._session.services.create_subscription(wanted, self._receive)
        self._longest_silence_s += granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount / 1000
        self._names = list(nodes)

        async def monitor(part: list[ua.MonitoredItemCreateRequest]) -> list[ua.MonitoredItemCreateResult]:
            request = ua.CreateMonitoredItemsParameters(
                granted.SubscriptionId, ua.TimestampsToReturn.Source, part
            )
            return list(await self._session.services.create_monitored_items(request))

        items = [self._item(handle, nodes[name], period_s) for handle, name in enumerate(self._names)]
        await self._session.in_batches("monitor", items, monitor)
        self._heard_at = time.monotonic()

    def latest(self) -> dict[str, ua.DataValue]:
        if time.monotonic() - self._heard_at > self._longest_silence_s:
            raise PlantUnreachable(
                f"The plant's server at {self._session.endpoint} stopped serving the subscription. "
                'It is being made again; if this recurs, set read = "poll".'
            )
        oldest = time.monotonic() - _TRUST_S
        return {
            name: value
            for name, value in self._values.items()
            if self._confirmed_at[name] > oldest and status_of(value).is_good()
        }

    def compare_with(self, polled: dict[str, ua.DataValue]) -> None:
        """An item can die in silence, as when its tag is made anew. It is then polled until it speaks."""
        for name in polled.keys() & self._values.keys():
            if status_of(polled[name]).is_good() and polled[name].Value == self._values[name].Value:
                self._confirmed_at[name] = time.monotonic()
            else:
                del self._values[name]

    def _item(self, handle: int, node: ua.NodeId, period_s: float) -> ua.MonitoredItemCreateRequest:
        sampling = ua.MonitoringParameters(handle, 1000 * period_s, QueueSize=1, DiscardOldest=True)
        if self._config.tags[self._names[handle]].stale_s:
            # Otherwise a healthy constant tag would keep the timestamp of its last change.
            sampling.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        target = ua.ReadValueId(node, AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, sampling)

    async def _receive(self, result: ua.PublishResult) -> None:
        self._heard_at = time.monotonic()
        for notification in result.NotificationMessage.NotificationData or []:
            if isinstance(notification, ua.DataChangeNotification):
                for item in notification.MonitoredItems or []:
                    name = self._names[item.ClientHandle]
                    self._values[name], self._confirmed_at[name] = item.Value, self._heard_at
            elif isinstance(notification, ua.StatusChangeNotification):
                self._longest_silence_s = -1.0
