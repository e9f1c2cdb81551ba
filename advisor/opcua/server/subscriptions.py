"""One session's subscriptions. No session can name another's: each looks only among its own."""

import asyncio
import dataclasses
import itertools
import math
import secrets
import time
from collections import deque
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.monitored_item_service import MonitoredItemValues
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` exports a subclass

from advisor.opcua.server import internals, timestamps
from advisor.opcua.server.channel import Request
from advisor.opcua.server.limits import Limits
from advisor.opcua.server.refusals import fault
from advisor.opcua.server.reporting import Subscription, Terms
from advisor.opcua.stack import content, node_id, status

_SPARE_PUBLISH_REQUESTS = 10  # that a client may queue, beyond one for each subscription


class SubscriptionPool:
    """What the subscriptions of all sessions share."""

    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        self.space = space
        self.limits = limits
        self.members: set[Subscription] = set()
        # From a random start, so that an id from before a restart names nothing.
        self.ids = itertools.count(1 + secrets.randbelow(2**30))

    def room_for_subscriptions(self) -> int:
        return self.limits.subscriptions - len(self.members)

    def room_for_items(self) -> int:
        return self.limits.monitored_items - sum(
            len(internals.monitored_items(each)) for each in self.members
        )


class _PublishRequest(NamedTuple):
    """It waits until a subscription has something to say."""

    request: Request
    acknowledged: list[ua.StatusCode]
    received_at: float


class Subscriptions:
    def __init__(self, pool: SubscriptionPool, session_timeout_s: float) -> None:
        self._pool = pool
        self._limits = pool.limits
        self._session_timeout_s = session_timeout_s
        self._own: dict[int, Subscription] = {}
        self._waiting: deque[_PublishRequest] = deque()
        self._late: dict[int, None] = {}  # those that found no request to answer, in their order

    def __len__(self) -> int:
        return len(self._own)

    def __getitem__(self, number: int) -> Subscription:
        if number not in self._own:
            raise fault("BadSubscriptionIdInvalid")
        return self._own[number]

    async def create(self, wanted: ua.CreateSubscriptionParameters) -> ua.CreateSubscriptionResult:
        limits, pool = self._limits, self._pool
        if len(self._own) >= limits.subscriptions_per_session or not pool.room_for_subscriptions():
            raise fault("BadTooManySubscriptions")
        number = next(pool.ids)
        granted = self._grant(number, wanted)
        callbacks: tuple[Any, Any] = self._send, self._take_request
        subscription = Subscription(
            granted,
            pool.space,
            callbacks[0],
            node_id(0),
            request_callback=callbacks[1],
            delete_callback=lambda: self._forget(number),
            no_acks_limit=limits.queued_values,
            max_queue_size=limits.queued_values,
            publishing_enabled=wanted.PublishingEnabled,
        )
        subscription.most_notifications = wanted.MaxNotificationsPerPublish
        internals.forget_logger(subscription)
        self._own[number] = subscription
        pool.members.add(subscription)
        await subscription.start()
        return granted

    async def delete(self, numbers: list[int]) -> list[ua.StatusCode]:
        found = [self._forget(number) for number in numbers]
        await asyncio.gather(*(each.stop() for each in found if each))
        return [status("Good" if each else "BadSubscriptionIdInvalid") for each in found]

    async def close(self) -> None:
        self._refuse_waiting("BadSessionClosed")
        await self.delete(list(self._own))

    async def set_publishing(self, number: int, enabled: bool) -> ua.StatusCode:
        if number not in self._own:
            return status("BadSubscriptionIdInvalid")
        await self._own[number].set_publishing_mode(enabled)
        return status("Good")

    async def transfer(self, number: int, send_values: bool) -> ua.TransferResult:
        """A client with a new session is refused, and subscribes anew."""
        if number not in self._own:
            return ua.TransferResult(status("BadSubscriptionIdInvalid"))
        if send_values:
            await _repeat_values(self._own[number])
        available: Any = sorted(internals.unacknowledged(self._own[number]))
        return ua.TransferResult(status("Good"), available)

    async def resume(self) -> None:
        """After a reconnection. Not every client asks for what it missed, so each value is sent again."""
        self._refuse_waiting("BadSecureChannelClosed")
        for subscription in self._own.values():
            await _repeat_values(subscription)

    async def monitor(self, wanted: ua.CreateMonitoredItemsParameters) -> list[ua.MonitoredItemCreateResult]:
        subscription, room = self[wanted.SubscriptionId], self._pool.room_for_items()
        service, stamps = subscription.monitored_item_srv, timestamps.checked(wanted.TimestampsToReturn)
        results = []
        for item in wanted.ItemsToCreate:
            if code := "BadTooManyMonitoredItems" if room <= 0 else self._fault_in(item):
                results.append(ua.MonitoredItemCreateResult(status(code)))
                continue
            terms = self._revise(item.ItemToMonitor, item.RequestedParameters, stamps)
            # Disabled at first, since its terms are filed under the id that it is yet to be given.
            silent = dataclasses.replace(item, MonitoringMode=ua.MonitoringMode.Disabled)
            results += await service.create_monitored_items(
                dataclasses.replace(wanted, ItemsToCreate=[silent])
            )
            if results[-1].StatusCode.is_good():
                room -= 1
                subscription.terms[results[-1].MonitoredItemId] = terms
                await service.set_monitoring_mode(item.MonitoringMode, [results[-1].MonitoredItemId])
        return results

    def modify_items(self, wanted: ua.ModifyMonitoredItemsParameters) -> list[ua.MonitoredItemModifyResult]:
        subscription, stamps = self[wanted.SubscriptionId], timestamps.checked(wanted.TimestampsToReturn)
        return [self._modify(subscription, each, stamps) for each in wanted.ItemsToModify]

    def delete_items(self, number: int, items: list[int]) -> list[ua.StatusCode]:
        """With their unsent values, which would pile up, or arrive under a handle that is used again."""
        for item in items:
            internals.unsent(self[number]).pop(item, None)
            self[number].terms.pop(item, None)
        return self[number].monitored_item_srv.delete_monitored_items(items)

    async def set_monitoring(
        self, number: int, mode: ua.MonitoringMode, items: list[int]
    ) -> list[ua.StatusCode]:
        known = internals.monitored_items(self[number])
        for item in known.keys() & items if mode == ua.MonitoringMode.Disabled else ():
            known[item].mvalue = MonitoredItemValues()  # so that its first value is news once it is enabled
            self[number].terms[item].reported = None
        return await self[number].monitored_item_srv.set_monitoring_mode(mode, items)

    async def publish(self, request: Request, wanted: ua.PublishParameters) -> None:
        if not self._own:
            raise fault("BadNoSubscription")
        acknowledged = [self._acknowledge(each) for each in wanted.SubscriptionAcknowledgements]
        waiting: Any = _PublishRequest(request, acknowledged, time.monotonic())
        for number in list(self._late):
            self._late.pop(number, None)
            if number in self._own and await self._own[number].publish_results(waiting):
                return
        self._waiting.append(waiting)
        if not self._own:  # the last has just run out of its lifetime
            self._refuse_waiting("BadNoSubscription")
        elif len(self._waiting) > len(self._own) + _SPARE_PUBLISH_REQUESTS:
            self._waiting.popleft().request.refuse(status("BadTooManyPublishRequests"))

    def republish(self, wanted: ua.RepublishParameters) -> ua.NotificationMessage:
        """A reconnecting client asks for one message after another, until it is told that there is none."""
        sent = internals.unacknowledged(self[wanted.SubscriptionId]).get(wanted.RetransmitSequenceNumber)
        if sent is None:
            raise fault("BadMessageNotAvailable")
        message: ua.NotificationMessage = sent.NotificationMessage
        return message

    def _grant(self, number: int, wanted: ua.CreateSubscriptionParameters) -> ua.CreateSubscriptionResult:
        # A client answers each keep-alive, so one that only subscribes is not taken for silent.
        quiet_ms = 1000 * self._session_timeout_s / 2
        interval_ms = max(self._limits.fastest_publishing_ms, wanted.RequestedPublishingInterval)
        interval_ms = min(interval_ms, quiet_ms)
        most_quiet = int(quiet_ms / interval_ms)
        keep_alive = min(wanted.RequestedMaxKeepAliveCount or most_quiet, most_quiet)
        # Longer than its session's timeout: a client that comes back is not told if one has run out.
        lifetime = max(wanted.RequestedLifetimeCount or 2**32 - 1, 4 * most_quiet)
        granted: Any = number, interval_ms, lifetime, keep_alive
        return ua.CreateSubscriptionResult(*granted)

    def _forget(self, number: int) -> Subscription | None:
        subscription = self._own.pop(number, None)
        if subscription is not None:
            subscription.monitored_item_srv.delete_all_monitored_items()
            self._pool.members.discard(subscription)
            self._late.pop(number, None)
        if not self._own:
            self._refuse_waiting("BadNoSubscription")
        return subscription

    def _fault_in(self, item: ua.MonitoredItemCreateRequest) -> str | None:
        watched = item.ItemToMonitor
        value = content(self._pool.space.read_attribute_value(watched.NodeId, watched.AttributeId))
        if isinstance(value, bytes) and len(value) > self._limits.frame_bytes:
            return "BadNotSupported"  # the standard's schemas, which are large and never change
        return _filter_fault(watched, item.RequestedParameters.Filter)

    def _modify(
        self, subscription: Subscription, wanted: ua.MonitoredItemModifyRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemModifyResult:
        item: Any = internals.monitored_items(subscription).get(wanted.MonitoredItemId)
        asked = wanted.RequestedParameters
        if code := _filter_fault(item.read_value_id, asked.Filter) if item else "BadMonitoredItemIdInvalid":
            return ua.MonitoredItemModifyResult(status(code))
        terms = self._revise(item.read_value_id, asked, stamps)
        terms.reported = subscription.terms[wanted.MonitoredItemId].reported
        subscription.terms[wanted.MonitoredItemId] = terms
        item.client_handle, item.filter, item.queue_size = asked.ClientHandle, asked.Filter, asked.QueueSize
        return ua.MonitoredItemModifyResult(status("Good"), asked.SamplingInterval, asked.QueueSize)

    def _revise(self, watched: ua.ReadValueId, wanted: Any, stamps: ua.TimestampsToReturn) -> Terms:
        terms = Terms(watched, stamps)
        wanted.QueueSize = min(max(wanted.QueueSize, 1), self._limits.queued_values)
        if isinstance(wanted.Filter, DataChangeFilter):
            terms.deadband_type, terms.deadband = wanted.Filter.DeadbandType, wanted.Filter.DeadbandValue
            wanted.Filter.DeadbandType = ua.DeadbandType.None_  # or asyncua would apply it too
        return terms

    def _acknowledge(self, received: ua.SubscriptionAcknowledgement) -> ua.StatusCode:
        if received.SubscriptionId not in self._own:
            return status("BadSubscriptionIdInvalid")
        self._own[received.SubscriptionId].publish([received.SequenceNumber])
        return status("Good")

    def _take_request(self, number: int) -> _PublishRequest | None:
        if number not in self._own:  # deleted, and its loop not yet stopped
            return None
        while self._waiting:
            waiting = self._waiting.popleft()
            patience_s = waiting.request.header.TimeoutHint / 1000
            if waiting.request.channel.is_closed or 0 < patience_s < time.monotonic() - waiting.received_at:
                waiting.request.refuse(status("BadTimeout"))
            else:
                return waiting
        self._late[number] = None
        return None

    async def _send(self, result: ua.PublishResult, waiting: _PublishRequest) -> None:
        subscription, has_values = (
            self._own[result.SubscriptionId],
            result.NotificationMessage.NotificationData,
        )
        result.MoreNotifications = bool(has_values and internals.unsent(subscription))
        result.Results = waiting.acknowledged
        waiting.request.answer(ua.PublishResponse(Parameters=result))
        if result.MoreNotifications:
            await subscription.publish_results()  # on the next request, without waiting for the interval

    def _refuse_waiting(self, code: str) -> None:
        while self._waiting:
            self._waiting.popleft().request.refuse(status(code))


def _filter_fault(watched: ua.ReadValueId, given: Any) -> str | None:
    if watched.AttributeId == AttributeIds.EventNotifier:
        return None if isinstance(given, ua.EventFilter) else "BadMonitoredItemFilterInvalid"
    if not isinstance(given, DataChangeFilter):
        return "BadMonitoredItemFilterUnsupported" if given else None
    widest = 100 if given.DeadbandType == ua.DeadbandType.Percent else math.inf
    return (
        "BadDeadbandFilterInvalid" if given.DeadbandType and not 0 <= given.DeadbandValue <= widest else None
    )


async def _repeat_values(subscription: Subscription) -> None:
    items: Any = internals.monitored_items(subscription)
    for number, item in items.items():
        if (value := item.mvalue.get_current_datavalue()) and item.mode != ua.MonitoringMode.Disabled:
            subscription.terms[number].reported = None
            change = ua.MonitoredItemNotification(item.client_handle, value)
            await subscription.enqueue_datachange_event(number, change, item.queue_size)
