"""Our server keeps to what a client asks for: pages of references, messages, timestamps and deadbands."""

import pytest
from asyncua import ua

from advisor.opcua.server.limits import Limits
from tests.support.opcua import advice
from tests.support.visitors import item, value_of

Stamps = ua.TimestampsToReturn
AIR = "Setpoints.air.Next"


@pytest.fixture
def limits():
    return Limits(browse_continuations=2)


@pytest.fixture
async def wire(connect):
    return await (await connect()).log_in()


def changes_in(message):
    return message.NotificationData[0].MonitoredItems


async def subscribe(wire, *items, stamps=Stamps.Both, most=0):
    terms = {"RequestedPublishingInterval": 50, "PublishingEnabled": True, "MaxNotificationsPerPublish": most}
    number = (await wire.ask("CreateSubscription", **terms)).Parameters.SubscriptionId
    made = await wire.ask(
        "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=list(items), TimestampsToReturn=stamps
    )
    return [each.StatusCode.name for each in made.Results]


async def browse(wire, size, nodes=1):
    wanted = [ua.BrowseDescription(ua.NodeId("Setpoints.air", 2))] * nodes
    return (await wire.ask("Browse", NodesToBrowse=wanted, RequestedMaxReferencesPerNode=size)).Results


async def browse_next(wire, page, release=False):
    points = [page.ContinuationPoint]
    answer = await wire.ask("BrowseNext", ContinuationPoints=points, ReleaseContinuationPoints=release)
    return answer.Parameters.Results[0]


async def test_references_come_in_pages_of_the_size_asked_for(wire):
    (whole,), pages = await browse(wire, 0), await browse(wire, 2)
    while pages[-1].ContinuationPoint:
        pages.append(await browse_next(wire, pages[-1]))
    assert len(pages) > 2 and {len(page.References) for page in pages[:-1]} == {2}
    assert [each for page in pages for each in page.References] == whole.References
    assert (await browse_next(wire, pages[0])).StatusCode.name == "BadContinuationPointInvalid"


async def test_continuation_points_are_bounded_and_belong_to_their_session(wire, connect):
    first, second, third = await browse(wire, 1, nodes=3)
    assert third.StatusCode.name == "BadNoContinuationPoints"
    other = await (await connect()).log_in()
    assert (await browse_next(other, second)).StatusCode.name == "BadContinuationPointInvalid"
    assert (await browse(wire, 1))[0].ContinuationPoint
    assert (await browse_next(wire, first)).StatusCode.name == "BadContinuationPointInvalid"
    released = await browse_next(wire, second, release=True)
    assert (released.StatusCode.name, released.References) == ("Good", [])


async def test_a_message_holds_no_more_values_than_asked_for(wire):
    await subscribe(wire, *(item(AIR, ClientHandle=handle) for handle in range(5)), most=2)
    answers = []
    while len(answers) < 3:
        answer = (await wire.ask("Publish")).Parameters
        answers += [answer] if answer.NotificationMessage.NotificationData else []
    handles = [[each.ClientHandle for each in changes_in(answer.NotificationMessage)] for answer in answers]
    assert handles == [[0, 1], [2, 3], [4]]
    assert [answer.MoreNotifications for answer in answers] == [True, True, False]


async def test_only_the_timestamps_asked_for_are_given(connect):
    for stamps, expected in {
        Stamps.Source: (True, False),
        Stamps.Server: (False, True),
        Stamps.Both: (True, True),
        Stamps.Neither: (False, False),
    }.items():
        wire = await (await connect()).log_in()
        (read,) = (await wire.ask("Read", NodesToRead=[value_of(AIR)], TimestampsToReturn=stamps)).Results
        await subscribe(wire, item(AIR), stamps=stamps)
        for value in (read, changes_in(await wire.notification())[0].Value):
            assert (bool(value.SourceTimestamp), bool(value.ServerTimestamp)) == expected
    refusal = await wire.result("Read", NodesToRead=[value_of(AIR)], TimestampsToReturn=Stamps.Invalid)
    assert refusal == "BadTimestampsToReturnInvalid"


@pytest.mark.parametrize(
    ("path", "kind", "size", "cycles"),
    [
        (AIR, "Absolute", 2.5, [1, 4, 7]),
        (AIR, "Percent", 6.25, [1, 4, 7]),  # of 20 to 60
        ("Front.Setpoints.air", "Absolute", 2.5, [1, 4, 7]),
        ("Cycle", "Percent", 50, [1, 2, 3, 4, 5, 6, 7, 8]),  # it has no range
    ],
)
async def test_a_deadband_runs_from_the_last_value_reported(server, wire, path, kind, size, cycles):
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType[kind], size)
    await subscribe(wire, item(path, Filter=deadband, QueueSize=10))
    for cycle in range(2, 9):
        await server.publish(advice(cycle), cycle)
    values = [each.Value.Value.Value for each in changes_in(await wire.notification())]
    assert [int(value[0] if isinstance(value, list) else value) for value in values] == cycles


async def test_a_deadband_hides_no_text_and_an_impossible_one_is_refused(server, wire):
    filters = [
        ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType[kind], size)
        for kind, size in (("Absolute", 5), ("Absolute", -1), ("Percent", 101))
    ]
    made = await subscribe(wire, *(item("Status", Filter=each) for each in filters))
    assert made == ["Good", "BadDeadbandFilterInvalid", "BadDeadbandFilterInvalid"]
    await wire.notification()
    await server.publish(advice(2, "stay"), 2)
    assert changes_in(await wire.notification())[0].Value.Value.Value == "stay"
