"""Which services our server offers, within which limits, and how subscriptions outlast a connection."""

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary

from advisor.opcua.server import services
from advisor.opcua.server.limits import Limits
from tests.support.opcua import advice, until, visitor
from tests.support.visitors import item, value_of, watch

SMALL = Limits(
    sessions=9,
    nodes_per_request=7,
    nodes_per_browse=5,
    calls_per_request=3,
    subscriptions=3,
    subscriptions_per_session=2,
    monitored_items=8,
    queued_values=4,
)
OFFERED = {*services.BEFORE_LOGIN, *services.ON_NODES, *services.ON_SUBSCRIPTIONS}


@pytest.fixture
def limits():
    return SMALL


@pytest.fixture
async def wire(connect):
    return await (await connect()).log_in()


async def stated(wire, name):
    node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}")
    (value,) = (await wire.ask("Read", NodesToRead=[value_of(node)])).Results
    return value.Value.Value if value.StatusCode.is_good() else value.StatusCode.name


def values_in(message):
    return [change.Value.Value.Value for change in message.NotificationData[0].MonitoredItems]


async def test_every_other_service_of_the_standard_is_refused(wire):
    suffix = "Request_Encoding_DefaultBinary"
    standard = {
        name.removesuffix(suffix): number
        for number, name in ua.ObjectIdNames.items()
        if name.endswith(suffix)
    }
    others = standard.keys() - OFFERED
    assert others >= {"HistoryRead", "HistoryUpdate", "AddNodes", "DeleteReferences", "RegisterServer2"}
    for name in others:
        header = ua.RequestHeader(AuthenticationToken=wire.token)
        wire.send(nodeid_to_binary(ua.NodeId(standard[name])) + struct_to_binary(header))
        assert (await wire.receive()).ResponseHeader.ServiceResult.name == "BadServiceUnsupported", name
    assert await stated(wire, "OperationLimits_MaxNodesPerHistoryReadData") == "BadNodeIdUnknown"


async def test_nothing_but_discovery_is_served_before_a_login(connect):
    wire = await (await connect()).open()
    assert await wire.result("GetEndpoints") == "Good"
    assert [each.ApplicationName.Text for each in (await wire.ask("FindServers")).Servers] == [
        "advisor boiler"
    ]
    guarded = OFFERED - set(services.BEFORE_LOGIN)
    assert {await wire.result(name) for name in guarded} == {"BadSessionIdInvalid"}
    await wire.create_session()
    assert {await wire.result(name) for name in guarded} == {"BadSessionNotActivated"}


async def test_two_sessions_on_one_connection_stay_two(wire):
    first, subscription = wire.token, await wire.subscribe("Cycle")
    await wire.create_session()
    assert await wire.result("ActivateSession") == "Good"
    assert await wire.result("ModifySubscription", SubscriptionId=subscription) == "BadSubscriptionIdInvalid"
    assert await wire.result("CloseSession") == "Good"
    wire.token = first
    assert await wire.result("ModifySubscription", SubscriptionId=subscription) == "Good"


async def test_each_stated_operation_limit_is_the_true_one(wire):
    status = ua.NodeId("Status", 2)
    path = ua.BrowsePath(status, ua.RelativePath([ua.RelativePathElement(TargetName=ua.QualifiedName("x"))]))
    in_subscription = {"SubscriptionId": await wire.subscribe()}
    for limit, service, field, operation, more in (
        ("MaxNodesPerRead", "Read", "NodesToRead", value_of("Status"), {}),
        ("MaxNodesPerWrite", "Write", "NodesToWrite", ua.WriteValue(status), {}),
        ("MaxNodesPerMethodCall", "Call", "MethodsToCall", ua.CallMethodRequest(), {}),
        ("MaxNodesPerBrowse", "Browse", "NodesToBrowse", ua.BrowseDescription(status), {}),
        ("MaxNodesPerRegisterNodes", "RegisterNodes", "NodesToRegister", status, {}),
        ("MaxNodesPerRegisterNodes", "UnregisterNodes", "NodesToUnregister", status, {}),
        (
            "MaxNodesPerTranslateBrowsePathsToNodeIds",
            "TranslateBrowsePathsToNodeIds",
            "BrowsePaths",
            path,
            {},
        ),
        ("MaxMonitoredItemsPerCall", "CreateMonitoredItems", "ItemsToCreate", item("Cycle"), in_subscription),
        ("MaxMonitoredItemsPerCall", "SetMonitoringMode", "MonitoredItemIds", 1, in_subscription),
        ("MaxMonitoredItemsPerCall", "DeleteMonitoredItems", "MonitoredItemIds", 1, in_subscription),
    ):
        most = await stated(wire, f"OperationLimits_{limit}")
        assert await wire.result(service, **{field: [operation] * most}, **more) == "Good", service
        assert (
            await wire.result(service, **{field: [operation] * (most + 1)}, **more) == "BadTooManyOperations"
        )


def test_the_longest_stated_list_fits_in_the_longest_request():
    longest = item(
        "Constraints.a_rather_long_name_of_forty_characters_x.Binding", Filter=ua.DataChangeFilter()
    )
    assert len(struct_to_binary(longest)) * Limits.nodes_per_request < Limits.request_bytes


async def test_the_stated_limits_of_subscriptions_are_the_true_ones(connect, wire):
    names = ("MaxSessions", "MaxSubscriptions", "MaxSubscriptionsPerSession", "MaxMonitoredItems")
    assert [await stated(wire, name) for name in names] == [9, 3, 2, 8]
    first, _ = await wire.subscribe(*["Cycle"] * 6), await wire.subscribe()
    assert await wire.result("CreateSubscription") == "BadTooManySubscriptions"
    other = await (await connect()).log_in()
    granted = (await other.ask("CreateSubscription", RequestedMaxKeepAliveCount=10**9)).Parameters
    assert granted.RevisedPublishingInterval == await stated(wire, "MinSupportedSampleRate")
    assert granted.RevisedMaxKeepAliveCount * granted.RevisedPublishingInterval <= 60_000
    assert await other.result("CreateSubscription") == "BadTooManySubscriptions"

    wanted = {"SubscriptionId": granted.SubscriptionId, "ItemsToCreate": [item("Cycle", QueueSize=99)] * 3}
    made = (await other.ask("CreateMonitoredItems", **wanted)).Results
    assert [each.StatusCode.name for each in made] == ["Good", "Good", "BadTooManyMonitoredItems"]
    assert made[0].RevisedQueueSize == await stated(wire, "MaxMonitoredItemsQueueSize")
    await wire.ask("DeleteSubscriptions", SubscriptionIds=[first])
    assert all(
        each.StatusCode.is_good() for each in (await other.ask("CreateMonitoredItems", **wanted)).Results
    )


async def test_republish_gives_what_is_unacknowledged_and_says_when_there_is_none(wire):
    number = await wire.subscribe("Cycle")
    sequence = (await wire.notification()).SequenceNumber
    for _ in range(2):  # the first answer may be lost too
        again = await wire.ask("Republish", SubscriptionId=number, RetransmitSequenceNumber=sequence)
        assert values_in(again.NotificationMessage) == [1]
    following = {"SubscriptionId": number, "RetransmitSequenceNumber": sequence + 1}
    assert await wire.result("Republish", **following) == "BadMessageNotAvailable"
    assert await wire.result("Republish", SubscriptionId=number + 1) == "BadSubscriptionIdInvalid"
    wire.send(
        wire.request(
            "Publish", SubscriptionAcknowledgements=[ua.SubscriptionAcknowledgement(number, sequence)]
        )
    )
    acknowledged = {"SubscriptionId": number, "RetransmitSequenceNumber": sequence}
    assert await wire.result("Republish", **acknowledged) == "BadMessageNotAvailable"


async def test_no_service_reaches_another_sessions_subscription(connect, wire):
    theirs = await wire.subscribe("Cycle")
    other = await (await connect()).log_in()
    assert await other.result("Publish") == "BadNoSubscription"
    for name in set(services.ON_SUBSCRIPTIONS) - {"CreateSubscription", "Publish"}:
        if hasattr(other.request(name).Parameters, "SubscriptionId"):
            assert await other.result(name, SubscriptionId=theirs) == "BadSubscriptionIdInvalid", name
        else:
            answer = await other.ask(name, SubscriptionIds=[theirs])
            (result,) = getattr(answer, "Parameters", answer).Results
            assert getattr(result, "StatusCode", result).name == "BadSubscriptionIdInvalid", name
    assert values_in(await wire.notification()) == [1]


async def test_a_client_that_comes_back_is_told_the_present_without_asking(server, connect, wire):
    await wire.subscribe("Status")
    assert values_in(await wire.notification()) == ["move"]
    await server.publish(advice(2, "withheld"), 2)
    await wire.notification()  # as if lost in the network, with neither end told
    back = await (await connect()).open()
    back.token = wire.token
    assert await back.result("ActivateSession") == "Good"
    assert await wire.reads() == "BadSecureChannelIdInvalid"
    wire.writer.close()
    await until(lambda: len(server._connections) == 1)
    assert values_in(await back.notification()) == ["withheld"]


async def test_waiting_publish_requests_are_bounded_and_end_with_the_last_subscription(wire):
    number = await wire.subscribe("Cycle")
    await wire.notification()
    for _ in range(12):
        wire.send(wire.request("Publish"))
    wire.send(wire.request("DeleteSubscriptions", SubscriptionIds=[number]))
    results = [(await wire.receive()).ResponseHeader.ServiceResult.name for _ in range(13)]
    assert results == ["BadTooManyPublishRequests", *["BadNoSubscription"] * 11, "Good"]


async def test_one_bad_item_costs_that_item_alone(wire):
    number = await wire.subscribe()
    items = [
        item("Nothing"),
        item("Cycle", Filter=ua.AggregateFilter()),
        item(ua.ObjectIds.OpcUa_BinarySchema),
        item("Cycle"),
    ]
    made = (await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=items)).Results
    assert [each.StatusCode.name for each in made] == [
        "BadNodeIdUnknown",
        "BadMonitoredItemFilterUnsupported",
        "BadNotSupported",
        "Good",
    ]
    changes = [
        ua.MonitoredItemModifyRequest(each, ua.MonitoringParameters(QueueSize=99))
        for each in (0, made[-1].MonitoredItemId)
    ]
    unknown, known = (
        await wire.ask("ModifyMonitoredItems", SubscriptionId=number, ItemsToModify=changes)
    ).Results
    assert (unknown.StatusCode.name, known.RevisedQueueSize) == ("BadMonitoredItemIdInvalid", 4)
    assert values_in(await wire.notification()) == [1]


async def test_one_entry_of_an_array_can_be_subscribed_to(server):
    async with await visitor(server.endpoint) as client:
        seen = await watch(client, ["Front.Setpoints.air"], index_range="2")
        assert seen[0]["Front.Setpoints.air"].Value.Value == [1 + 2 / 256]


async def test_a_slow_subscription_speaks_before_its_session_is_taken_for_silent(wire):
    granted = (await wire.ask("CreateSubscription", RequestedPublishingInterval=600_000)).Parameters
    assert granted.RevisedMaxKeepAliveCount * granted.RevisedPublishingInterval <= 60_000


@pytest.mark.parametrize("interval_ms", [50, 31_000])
async def test_a_subscription_outlasts_any_break_that_its_session_does(wire, interval_ms):
    terms = {"RequestedLifetimeCount": 3, "RequestedMaxKeepAliveCount": 1}
    made = await wire.ask("CreateSubscription", RequestedPublishingInterval=interval_ms, **terms)
    assert made.Parameters.RevisedLifetimeCount * made.Parameters.RevisedPublishingInterval >= 120_000


async def test_values_come_under_the_handle_that_an_item_was_last_given(server, wire):
    number = await wire.subscribe()
    made = await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Cycle")])
    await wire.notification()
    change = ua.MonitoredItemModifyRequest(made.Results[0].MonitoredItemId, ua.MonitoringParameters(7))
    await wire.ask("ModifyMonitoredItems", SubscriptionId=number, ItemsToModify=[change])
    await server.publish(advice(2), 2)
    assert [each.ClientHandle for each in (await wire.notification()).NotificationData[0].MonitoredItems] == [
        7
    ]


async def test_a_deleted_item_leaves_no_value_waiting(wire):
    number = await wire.subscribe()
    made = await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Status")])
    gone = [made.Results[0].MonitoredItemId]
    await wire.ask("DeleteMonitoredItems", SubscriptionId=number, MonitoredItemIds=gone)
    await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Cycle")])
    assert values_in(await wire.notification()) == [1]  # both had the same handle


async def test_an_item_that_is_enabled_again_gives_its_value_though_unchanged(server, wire):
    number = await wire.subscribe("Cycle")
    made = await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Status")])
    await wire.notification()
    which = {"SubscriptionId": number, "MonitoredItemIds": [made.Results[0].MonitoredItemId]}
    for mode in (ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting):
        await wire.ask("SetMonitoringMode", MonitoringMode=mode, **which)
    await server.publish(advice(2), 2)
    assert values_in(await wire.notification()) == ["move", 2]


@pytest.mark.parametrize("left_behind", [[["Cycle"] * 4] * 2, [[], [], []]], ids=["items", "subscriptions"])
async def test_what_a_crashed_client_subscribed_to_gives_way_to_a_live_one(
    server, connect, wire, left_behind
):
    for paths in left_behind:
        crashed = await (await connect()).log_in()
        await crashed.subscribe(*paths)
        crashed.writer.close()
    await until(lambda: len(server._connections) == 1)
    number = (await wire.ask("CreateSubscription")).Parameters.SubscriptionId
    made = await wire.ask("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Cycle")])
    assert made.Results[0].StatusCode.is_good()
    assert len(list(server._sessions)) == len(left_behind), "no more went than had to"
