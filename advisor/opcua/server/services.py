"""The OPC UA services that we offer. Any other is refused, whatever asyncua could do with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.opcua.server import timestamps
from advisor.opcua.server.channel import Request
from advisor.opcua.server.index_range import part_of
from advisor.opcua.server.limits import Limits
from advisor.opcua.server.logins import Logins
from advisor.opcua.server.refusals import fault
from advisor.opcua.server.sessions import Session, Sessions
from advisor.opcua.stack import content, node_id, status

log = logging.getLogger(__name__)

Call = Callable[[ua.CallMethodRequest, str | None], Awaitable[ua.CallMethodResult]]

BEFORE_LOGIN = ("FindServers", "GetEndpoints", "CreateSession", "ActivateSession", "CloseSession")
ON_NODES = (
    "Read",
    "Write",
    "Browse",
    "BrowseNext",
    "TranslateBrowsePathsToNodeIds",
    "RegisterNodes",
    "UnregisterNodes",
    "Call",
)
ON_SUBSCRIPTIONS = (
    *("CreateSubscription", "ModifySubscription", "DeleteSubscriptions", "TransferSubscriptions"),
    *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
    *("SetPublishingMode", "SetMonitoringMode", "Publish", "Republish"),
)
_OFFERED = {
    node_id(getattr(ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*BEFORE_LOGIN, *ON_NODES, *ON_SUBSCRIPTIONS)
}


class Services:
    def __init__(
        self, server: InternalServer, sessions: Sessions, logins: Logins, limits: Limits, call: Call
    ) -> None:
        self._server = server
        self._sessions = sessions
        self._logins = logins
        self._limits = limits
        self._call = call

    async def answer(self, request: Request) -> None:
        name = _OFFERED.get(request.service)
        try:
            if name is None:
                raise fault("BadServiceUnsupported")
            if name in BEFORE_LOGIN:
                request.answer(await self._before_login(name, request))
                return
            session = self._sessions.of(request)
            if session.login is None:
                raise fault("BadSessionNotActivated")
            wanted = _parameters(name, request)
            if name == "Publish":
                await session.subscriptions.publish(request, wanted)  # answered when there is news
            elif name in ON_NODES:
                request.answer(await self._on_nodes(name, session, wanted))
            else:
                request.answer(await self._on_subscriptions(name, session, wanted))
        except ServiceError as error:
            code: Any = error.code
            request.refuse(ua.StatusCode(code))
        except Exception:
            log.debug("The OPC UA service %s failed.", name, exc_info=True)
            request.refuse(status("BadInternalError"))

    async def _before_login(self, name: str, request: Request) -> Any:
        channel = request.channel
        if name == "CloseSession":
            await self._sessions.close(self._sessions.of(request))
            return ua.CloseSessionResponse()
        wanted = _parameters(name, request)
        if name == "FindServers":
            return ua.FindServersResponse(Servers=self._server.find_servers(wanted, channel.own_address))
        if name == "GetEndpoints":
            endpoints = await self._server.get_endpoints(wanted, channel.own_address)
            return ua.GetEndpointsResponse(Endpoints=endpoints)
        if name == "CreateSession":
            return ua.CreateSessionResponse(Parameters=await self._sessions.create(channel, wanted))
        nonce: Any = (await self._sessions.activate(request, wanted)).nonce
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(nonce))

    async def _on_nodes(self, name: str, session: Session, wanted: Any) -> Any:
        limits, view = self._limits, self._server.view_service
        match name:
            case "Read":
                stamps = timestamps.checked(wanted.TimestampsToReturn)
                values = self._read(session, self._counted(wanted.NodesToRead))
                return ua.ReadResponse(Results=[timestamps.stamped(value, stamps) for value in values])
            case "Write":
                refused = [status("BadNotWritable") for _ in self._counted(wanted.NodesToWrite)]
                return ua.WriteResponse(Results=refused)
            case "Browse":
                nodes = self._counted(wanted.NodesToBrowse, limits.nodes_per_browse)
                size = wanted.RequestedMaxReferencesPerNode
                pages = (session.browsing.first_page(node, size) for node in nodes)
                return ua.BrowseResponse(Results=await self._browse(session, pages))
            case "BrowseNext":
                points = self._counted(wanted.ContinuationPoints, limits.nodes_per_browse)
                pages = (
                    session.browsing.next_page(each, wanted.ReleaseContinuationPoints) for each in points
                )
                return ua.BrowseNextResponse(
                    Parameters=ua.BrowseNextResult(await self._browse(session, pages))
                )
            case "TranslateBrowsePathsToNodeIds":
                targets = []
                for path in self._counted(wanted.BrowsePaths, limits.nodes_per_browse):
                    targets += view.translate_browsepaths_to_nodeids([path])
                    await asyncio.sleep(0)
                return ua.TranslateBrowsePathsToNodeIdsResponse(Results=targets)
            case "RegisterNodes":
                same = ua.RegisterNodesResult(self._counted(wanted.NodesToRegister))
                return ua.RegisterNodesResponse(Parameters=same)
            case "UnregisterNodes":
                self._counted(wanted.NodesToUnregister)
                return ua.UnregisterNodesResponse()
            case _:
                calls = self._counted(wanted.MethodsToCall, limits.calls_per_request)
                return ua.CallResponse(
                    Results=[await self._call(each, self._operator(session)) for each in calls]
                )

    async def _on_subscriptions(self, name: str, session: Session, wanted: Any) -> Any:
        own, response = session.subscriptions, getattr(ua, f"{name}Response")()
        match name:
            case "CreateSubscription":
                await self._sessions.make_room_for(session, subscriptions=1)
                response.Parameters = await own.create(wanted)
            case "ModifySubscription":  # the answer says that its timing stays as it was
                own[wanted.SubscriptionId].most_notifications = wanted.MaxNotificationsPerPublish
                terms = own[wanted.SubscriptionId].data
                response.Parameters = ua.ModifySubscriptionResult(
                    terms.RevisedPublishingInterval,
                    terms.RevisedLifetimeCount,
                    terms.RevisedMaxKeepAliveCount,
                )
            case "DeleteSubscriptions":
                response.Results = await own.delete(self._counted(wanted.SubscriptionIds))
            case "TransferSubscriptions":
                numbers = self._counted(wanted.SubscriptionIds, self._limits.subscriptions_per_session)
                response.Parameters.Results = [
                    await own.transfer(each, wanted.SendInitialValues) for each in numbers
                ]
            case "SetPublishingMode":
                numbers, enabled = self._counted(wanted.SubscriptionIds), wanted.PublishingEnabled
                response.Parameters.Results = [await own.set_publishing(each, enabled) for each in numbers]
            case "CreateMonitoredItems":
                await self._sessions.make_room_for(session, items=len(self._counted(wanted.ItemsToCreate)))
                response.Results = await own.monitor(wanted)
            case "ModifyMonitoredItems":
                self._counted(wanted.ItemsToModify)
                response.Results = own.modify_items(wanted)
            case "DeleteMonitoredItems":
                items = self._counted(wanted.MonitoredItemIds)
                response.Results = own.delete_items(wanted.SubscriptionId, items)
            case "SetMonitoringMode":
                mode, items = wanted.MonitoringMode, self._counted(wanted.MonitoredItemIds)
                response.Parameters.Results = await own.set_monitoring(wanted.SubscriptionId, mode, items)
            case _:
                response.NotificationMessage = own.republish(wanted)
        return response

    def _read(self, session: Session, nodes: list[ua.ReadValueId]) -> list[ua.DataValue]:
        """Without giving way to the event loop, so that all values are of one cycle."""
        results, size = [], 0
        for node in nodes:
            value = self._server.aspace.read_attribute_value(node.NodeId, node.AttributeId)
            if node.IndexRange:
                value = part_of(value, node.IndexRange)
            elif node.AttributeId == AttributeIds.UserExecutable and content(value):
                value = ua.DataValue(ua.Variant(self._operator(session) is not None))
            size += len(held) if isinstance(held := content(value), bytes | str | list) else 0
            results.append(value)
        if size > self._limits.response_bytes:  # found before the memory is spent on encoding it
            raise fault("BadResponseTooLarge")
        return results

    async def _browse(self, session: Session, pages: Iterator[ua.BrowseResult]) -> list[ua.BrowseResult]:
        results, references = [], 0
        session.browsing.begin_request()
        for page in pages:
            results.append(page)
            references += len(page.References)
            if references > self._limits.references_per_browse:
                raise fault("BadResponseTooLarge")
            await asyncio.sleep(0)  # a node can take milliseconds
        return results

    def _counted(self, operations: list[Any], most: int | None = None) -> list[Any]:
        if len(operations) > (most or self._limits.nodes_per_request):
            raise fault("BadTooManyOperations")
        return operations

    def _operator(self, session: Session) -> str | None:
        """The caller's name, if it has that role now."""
        return (
            session.login.name if session.login and self._logins.role(session.login) == "operator" else None
        )


def _parameters(name: str, request: Request) -> Any:
    try:
        return request.body.decode(getattr(ua, f"{name}Parameters"))
    except Exception:
        raise fault("BadDecodingError") from None
