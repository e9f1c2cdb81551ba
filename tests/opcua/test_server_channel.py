"""What a silent, vanished, stalled or garbled client can make our server hold."""

import asyncio
import random
import struct

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from advisor.opcua.server.limits import Limits
from tests.support.opcua import serving, until
from tests.support.visitors import let_sessions_time_out, value_of, wires

SCHEMA = ua.ObjectIds.OpcUa_BinarySchema  # a standard node that holds 200 kB


async def test_a_connection_that_does_not_log_in_is_dropped(tmp_path, caplog):
    async with serving(tmp_path, limits=Limits(login_s=0.1)) as server, wires(server) as connect:
        silent, halting = await connect(), await connect()
        halting.writer.write(b"HELF" + struct.pack("<I", 100) + b"half")
        assert await silent.last_word() == await halting.last_word() == "BadTimeout"
        await until(lambda: not server._connections)
    assert caplog.text.count("Dropped an OPC UA client at 127.0.0.1. It did not log in within 0.1 s.") == 1


async def test_only_a_login_stops_that_clock_and_logging_out_starts_it_again(server, connect):
    def is_timed():
        (channel,) = server._connections
        return not channel._login_deadline.cancelled()

    wire = await (await connect()).open()
    await wire.create_session()
    assert is_timed()
    assert await wire.result("ActivateSession") == "Good"
    assert not is_timed()
    assert await wire.result("CloseSession") == "Good"
    assert is_timed()


async def test_a_client_that_logs_in_and_vanishes_loses_its_session_and_its_place(server, connect, caplog):
    idle, subscriber = await (await connect()).log_in(), await (await connect()).log_in(timeout_ms=10**9)
    await subscriber.subscribe("Status")
    await let_sessions_time_out(server)
    assert await idle.last_word() == await subscriber.last_word() == "BadTimeout"
    await until(lambda: not server._connections)
    assert "at 127.0.0.1. Its session was silent for 120 s." in caplog.text


async def test_a_session_times_out_by_itself(tmp_path):
    limits = Limits(shortest_session_s=0.05)
    async with serving(tmp_path, limits=limits) as server, wires(server) as connect:
        wire = await (await connect()).open()
        assert (await wire.create_session(timeout_ms=float("nan"))).RevisedSessionTimeout == 50
        await until(lambda: not list(server._sessions))
        assert await wire.result("ActivateSession") == "BadSessionIdInvalid"


async def test_silent_connections_give_way_to_a_client(tmp_path, caplog):
    async with serving(tmp_path, limits=Limits(connections=4)) as server, wires(server) as connect:
        earlier = await (await connect()).log_in()
        silent = [await connect() for _ in range(10)]
        later = await (await connect()).log_in()
        assert await earlier.reads() == await later.reads() == "Good"
        assert [await wire.last_word() for wire in silent[:8]] == ["BadTcpServerTooBusy"] * 8
        await until(lambda: len(server._connections) == 4)
    assert "all 4 places were taken" in caplog.text


async def test_sessions_without_a_login_or_a_connection_give_way(tmp_path, caplog):
    async with serving(tmp_path, limits=Limits(sessions=2)) as server, wires(server) as connect:
        gone, idler = await (await connect()).log_in(), await (await connect()).open()
        await gone.subscribe("Status")
        gone.writer.close()
        await until(lambda: len(server._connections) == 1)
        await idler.create_session()
        for _ in range(2):
            await (await connect()).log_in()
        assert await idler.result("ActivateSession") == "BadSessionIdInvalid"
        assert await idler.result("CreateSession") == "BadTooManySessions"
    assert "All 2 sessions are in use" in caplog.text


async def test_a_silent_crowd_does_not_displace_a_client_that_is_logging_in(tmp_path):
    async with serving(tmp_path, limits=Limits(connections=4)) as server, wires(server) as connect:
        panel = await (await connect()).open()
        silent = [await connect() for _ in range(10)]
        assert await silent[5].last_word() == "BadTcpServerTooBusy"
        await panel.create_session()
        assert await panel.result("ActivateSession") == "Good"


async def test_a_crowd_that_never_logs_in_does_not_displace_a_client_yet_to_speak(tmp_path):
    async with serving(tmp_path, limits=Limits(connections=4)) as server, wires(server) as connect:
        dawdling = [await (await connect()).open() for _ in range(4)]
        newcomers = [await connect() for _ in range(2)]
        assert await dawdling[1].last_word() == "BadTcpServerTooBusy"
        assert [await (await each.log_in()).reads() for each in newcomers] == ["Good"] * 2


async def test_clients_that_log_in_together_displace_dead_sessions_and_not_each_other(tmp_path):
    async with serving(tmp_path, limits=Limits(sessions=4)) as server, wires(server) as connect:
        for _ in range(4):
            crashed = await (await connect()).log_in()
            await crashed.subscribe("Status")
            crashed.writer.close()
        await until(lambda: not server._connections)
        panels = [await (await connect()).open() for _ in range(2)]
        for panel in panels:
            await panel.create_session()
        assert [await panel.result("ActivateSession") for panel in panels] == ["Good"] * 2


@pytest.mark.parametrize(
    ("stage", "start", "expected"),
    [
        (None, b"HELF" + struct.pack("<I", 2**31), "BadTcpMessageTooLarge"),
        ("hello", b"OPNF" + struct.pack("<I", 65_536), "BadTcpMessageTooLarge"),
        ("log_in", b"MSGC" + struct.pack("<I", 2**32 - 1), "BadTcpMessageTooLarge"),
        (None, b"HELF" + struct.pack("<I", 0), "BadTcpMessageTypeInvalid"),
        (None, b"GET / HT", "BadTcpMessageTypeInvalid"),
        ("hello", b"MSGF" + struct.pack("<I", 100), "BadTcpMessageTypeInvalid"),
        ("open", b"HELF" + struct.pack("<I", 100), "BadTcpMessageTypeInvalid"),
    ],
)
async def test_a_frame_is_refused_on_its_first_eight_bytes(connect, caplog, stage, start, expected):
    wire = await connect()
    if stage:
        await getattr(wire, stage)()
    wire.writer.write(start)
    assert await wire.last_word() == expected
    assert "Dropped an OPC UA client at 127.0.0.1" in caplog.text


@pytest.mark.parametrize(("stage", "most"), [("open", Limits.frame_bytes), ("log_in", Limits.request_bytes)])
async def test_a_request_of_many_frames_is_refused_at_its_limit(connect, stage, most):
    wire = await getattr(await connect(), stage)()
    request = struct_to_binary(wire.request("GetEndpoints"))
    wire.send(request.ljust(most, b"\0"))
    assert (await wire.receive()).Endpoints
    wire.send(request.ljust(most + 1, b"\0"))
    assert await wire.last_word() == "BadRequestTooLarge"


async def test_buffers_of_different_sizes_are_agreed_the_right_way_round(connect):
    agreed = await (await connect()).hello(ReceiveBufferSize=8192, SendBufferSize=16_384, MaxMessageSize=9000)
    assert (agreed.SendBufferSize, agreed.ReceiveBufferSize) == (8192, 16_384)
    assert agreed.MaxMessageSize == Limits.request_bytes <= agreed.MaxChunkCount * 16_384
    assert (await (await connect()).hello(ReceiveBufferSize=0)).Error.name == "BadConnectionRejected"

    wire = await (await connect()).log_in(ReceiveBufferSize=8192)
    wire.channel._limits.max_recv_buffer = 8192  # a larger frame would now raise
    assert len((await wire.ask("Read", NodesToRead=[value_of(SCHEMA)])).Results[0].Value.Value) > 100_000


@pytest.mark.parametrize(
    ("sizes", "reads"), [({"MaxMessageSize": 9000}, 1), ({"MaxChunkCount": 1}, 1), ({}, 10_000)]
)
async def test_an_answer_too_long_for_either_side_is_refused(connect, sizes, reads):
    wire = await (await connect()).log_in(**sizes)
    assert await wire.result("Read", NodesToRead=[value_of(SCHEMA)] * reads) == "BadResponseTooLarge"
    assert await wire.reads() == "Good"


async def test_a_client_that_does_not_take_its_answers_is_given_no_more(server, connect):
    stalled = await (await connect()).log_in()
    (channel,) = server._connections
    stalled.writer.transport.pause_reading()
    for _ in range(300):
        stalled.send(stalled.request("Read", NodesToRead=[value_of(SCHEMA)]))
    await until(lambda: channel._writer.transport.get_write_buffer_size())
    other = await (await connect()).log_in()
    for _ in range(100):
        assert await other.reads() == "Good"
    assert channel._writer.transport.get_write_buffer_size() < 2**20
    await let_sessions_time_out(server)
    assert channel.is_closed


@pytest.mark.parametrize(
    "argument",
    [
        b"\x80" + struct.pack("<i", 2**31 - 1),
        b"\x8c" + struct.pack("<ii", 2**31 - 1, -4),
        b"\xc1" + struct.pack("<iiii", 0, 2, 1000, 1000),
    ],
    ids=["nulls", "strings of negative length", "an empty matrix of a million"],
)
async def test_a_few_bytes_cannot_declare_a_huge_value(connect, argument):
    wire, marker = await (await connect()).log_in(), ua.Variant("marker")
    request = wire.request("Call", MethodsToCall=[ua.CallMethodRequest(InputArguments=[marker])])
    wire.send(struct_to_binary(request).replace(b"\x0c\x06\0\0\0marker", argument))
    assert (await wire.receive()).ResponseHeader.ServiceResult.name == "BadDecodingError"
    assert await wire.reads() == "Good"


async def test_a_garbled_request_is_answered_or_dropped_and_harms_no_other_client(connect, caplog):
    chance, bystander = random.Random(1), await (await connect()).log_in()
    wire = await (await connect()).log_in()
    for _ in range(300):
        request = bytearray(struct_to_binary(wire.request("Read", NodesToRead=[value_of("Status")] * 2)))
        for _ in range(3):
            request[chance.randrange(len(request))] = chance.randrange(256)
        wire.send(bytes(request))
        if isinstance(await asyncio.wait_for(wire.frame(), 60), ua.ErrorMessage):
            wire = await (await connect()).log_in()
    assert await bystander.reads() == "Good"
    assert not [record for record in caplog.records if record.exc_info]
