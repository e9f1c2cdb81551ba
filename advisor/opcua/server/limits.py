"""What clients may make our server hold, and for how long. The server states these and keeps to them."""

from dataclasses import dataclass

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.opcua.stack import node_id


@dataclass(frozen=True)
class Limits:
    # Twice the sessions, so that there is always a connection without a login to give up its place.
    connections: int = 400
    sessions: int = 200
    login_s: float = 30.0
    shortest_session_s: float = 5.0
    longest_session_s: float = 120.0

    frame_bytes: int = 65_535  # also the longest request before a login
    request_bytes: int = 2 * 2**20  # room for the longest list below
    response_bytes: int = 16 * 2**20
    nodes_per_request: int = 10_000
    nodes_per_browse: int = 1_000
    references_per_browse: int = 50_000
    browse_continuations: int = 100  # of one session
    calls_per_request: int = 100

    subscriptions: int = 1_000
    subscriptions_per_session: int = 100
    monitored_items: int = 50_000
    queued_values: int = 10  # of one item; also the unacknowledged messages of one subscription
    # At an interval of 0, asyncua would send the first value of a cycle ahead of the rest.
    fastest_publishing_ms: float = 50.0


_OF_SERVICES_NOT_OFFERED = (
    "MaxNodesPerNodeManagement",
    "MaxNodesPerHistoryReadData",
    "MaxNodesPerHistoryReadEvents",
    "MaxNodesPerHistoryUpdateData",
    "MaxNodesPerHistoryUpdateEvents",
)


async def state_limits(space: AddressSpace, limits: Limits) -> None:
    """Fill in Server.ServerCapabilities, by which clients size their requests."""
    counts = {
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions_per_session,
        "MaxMonitoredItems": limits.monitored_items,
        "MaxMonitoredItemsPerSubscription": limits.monitored_items,
        "MaxMonitoredItemsQueueSize": limits.queued_values,
        "OperationLimits_MaxNodesPerRead": limits.nodes_per_request,
        "OperationLimits_MaxNodesPerWrite": limits.nodes_per_request,
        "OperationLimits_MaxNodesPerRegisterNodes": limits.nodes_per_request,
        "OperationLimits_MaxMonitoredItemsPerCall": limits.nodes_per_request,
        "OperationLimits_MaxNodesPerBrowse": limits.nodes_per_browse,
        "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.nodes_per_browse,
        "OperationLimits_MaxNodesPerMethodCall": limits.calls_per_request,
    }
    stated = {name: ua.Variant(count, ua.VariantType.UInt32) for name, count in counts.items()}
    stated["MaxBrowseContinuationPoints"] = ua.Variant(limits.browse_continuations, ua.VariantType.UInt16)
    stated["MinSupportedSampleRate"] = ua.Variant(limits.fastest_publishing_ms, ua.VariantType.Double)
    for name, value in stated.items():
        (
            await space.write_attribute_value(_capability(name), AttributeIds.Value, ua.DataValue(value))
        ).check()

    absent = {_capability(f"OperationLimits_{name}") for name in _OF_SERVICES_NOT_OFFERED}
    folder = space[_capability("OperationLimits")]
    folder.references = [reference for reference in folder.references if reference.NodeId not in absent]
    for node in absent:
        del space[node]


def _capability(name: str) -> ua.NodeId:
    return node_id(getattr(ObjectIds, f"Server_ServerCapabilities_{name}"))
