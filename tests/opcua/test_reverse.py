"""Who may call, and what a caller can cost. tests/interop has a real server that calls."""

import asyncio
import struct
from contextlib import suppress

import pytest

from advisor.config.connection import Plant
from advisor.opcua.client.faults import PlantUnreachable
from advisor.opcua.client.reverse import Calls
from tests.support.opcua import until
from tests.support.plants import free_port

PAIR = ["opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2"]


def hello(url):
    body = b"".join(struct.pack("<i", len(text)) + text for text in (b"urn:dcs", url.encode()))
    return b"RHEF" + struct.pack("<I", 8 + len(body)) + body


@pytest.fixture
async def calls():
    port, writers = free_port(), []

    async def call(data):
        with suppress(ConnectionRefusedError):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writers.append(writer)
            writer.write(data)
            return reader, writer

    plant = Plant(endpoint=PAIR[0], reverse_listen=f"127.0.0.1:{port}", timeout_s=0.5)
    made = Calls(plant, PAIR)
    made.make = lambda data: until(lambda: call(data))
    yield made
    await made.close()
    for writer in writers:
        writer.transport.abort()


@pytest.mark.parametrize("url", ["opc.tcp://dcs:1/path", ""])
async def test_callers_that_are_no_servers_are_dropped_and_keep_none_out(calls, url):
    taking = asyncio.create_task(calls.take(PAIR[0], may_give_way=False))
    strays = [
        b"",
        b"GET / HTTP/1.1\r\n",
        b"RHEF\xff\xff\xff\xff",
        b"RHEF\0\0\0\0",
        hello("opc.tcp://x:y"),
    ] * 4
    readers = [(await calls.make(data))[0] for data in strays]
    await calls.make(hello(url))
    call = await taking
    call.connection.close()
    assert call.url == url
    for reader in readers:
        with suppress(ConnectionResetError):
            assert await reader.read() == b""


async def test_a_silent_server_gives_way_to_its_backup_that_calls(calls):
    taking = asyncio.create_task(calls.take(PAIR[0], may_give_way=True))
    await calls.make(hello(PAIR[1]))
    with pytest.raises(PlantUnreachable, match="has not called"):
        await asyncio.wait_for(taking, 30)
    call = await calls.take(PAIR[1], may_give_way=True)
    call.connection.close()
    assert call.url == PAIR[1]
