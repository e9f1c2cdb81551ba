"""Clients of our OPC UA server: one that subscribes, and one that sends each request by hand."""

import asyncio
import itertools
import struct
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlparse

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua import ua_binary

from tests.support.opcua import until


async def watch(client, paths, interval_ms=50, data_filter=None, index_range=None):
    """A list that gains a {path: data value} for each notification."""
    seen = []

    def receive(result):
        for change in result.NotificationMessage.NotificationData:
            seen.append({paths[item.ClientHandle]: item.Value for item in change.MonitoredItems})

    wanted = ua.CreateSubscriptionParameters(interval_ms, 10000, 100, 0, True)
    granted = await client.uaclient.create_subscription(wanted, receive)
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(ua.NodeId(path, 2), ua.AttributeIds.Value, index_range),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, 0, data_filter or ua.ExtensionObject()),
        )
        for handle, path in enumerate(paths)
    ]
    await client.uaclient.create_monitored_items(
        ua.CreateMonitoredItemsParameters(granted.SubscriptionId, ItemsToCreate=items)
    )
    await until(lambda: seen)
    return seen


async def let_sessions_time_out(server):
    """As if each had been silent for its whole timeout, which a busy machine cannot bring about too soon."""
    for session in server._sessions:
        session.heard_at -= session.timeout_s
        session.watchdog.cancel()
        session.watchdog = asyncio.create_task(server._sessions._close_when_silent(session))
    await until(lambda: not list(server._sessions))


class Wire:
    """A connection without security that sends nothing of its own accord."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.token = ua.NodeId()
        self.channel = SecureConnection(SecurityPolicyNone(), TransportLimits())
        self._numbers = itertools.count(1)

    async def frame(self):
        start = await self.reader.readexactly(8)
        frame = Buffer(start + await self.reader.readexactly(struct.unpack("<4xI", start)[0] - 8))
        return self.channel.receive_from_header_and_body(ua_binary.header_from_binary(frame), frame)

    async def last_word(self):
        """The status with which the server ends the connection."""
        while not isinstance(error := await self.frame(), ua.ErrorMessage):
            pass
        with suppress(ConnectionError):
            assert await self.reader.read() == b""
        return error.Error.name

    async def hello(self, **sizes):
        self.writer.write(ua_binary.uatcp_to_binary(b"HEL", ua.Hello(**sizes)))
        return await self.frame()

    async def open(self, **sizes):
        await self.hello(**sizes)
        request = ua.OpenSecureChannelRequest()
        request.Parameters.SecurityMode = ua.MessageSecurityMode.None_
        self.send(request, kind=b"OPN")
        opened = await self.receive()
        self.channel.set_channel(opened.Parameters, ua.SecurityTokenRequestType.Issue, b"")
        return self

    async def create_session(self, timeout_ms=120_000):
        created = await self.ask("CreateSession", RequestedSessionTimeout=timeout_ms)
        self.token = created.Parameters.AuthenticationToken
        return created.Parameters

    async def log_in(self, timeout_ms=120_000, **sizes):
        await self.open(**sizes)
        await self.create_session(timeout_ms)
        assert await self.result("ActivateSession") == "Good"
        return self

    async def subscribe(self, *paths):
        """Returns the subscription's id."""
        terms = {"RequestedPublishingInterval": 50, "PublishingEnabled": True}
        number = (await self.ask("CreateSubscription", **terms)).Parameters.SubscriptionId
        await self.ask(
            "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item(path) for path in paths]
        )
        return number

    async def notification(self):
        """The next message with values in it, which is not acknowledged."""
        while not (message := (await self.ask("Publish")).Parameters.NotificationMessage).NotificationData:
            pass
        return message

    def request(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        request.RequestHeader.AuthenticationToken = self.token
        request.RequestHeader.TimeoutHint = 0
        for name, value in parameters.items():
            setattr(request.Parameters, name, value)
        return request

    def send(self, request, kind=b"MSG"):
        message = request if isinstance(request, bytes) else ua_binary.struct_to_binary(request)
        self.writer.write(self.channel.message_to_binary(message, kind, next(self._numbers)))

    async def receive(self):
        while (message := await self.frame()) is None:
            pass
        body = message.body()
        kind = ua.ObjectIdNames[ua_binary.nodeid_from_binary(body.copy()).Identifier].partition("_")[0]
        return ua_binary.struct_from_binary(getattr(ua, kind), body)

    async def ask(self, service, **parameters):
        self.send(self.request(service, **parameters))
        return await self.receive()

    async def result(self, service, **parameters):
        return (await self.ask(service, **parameters)).ResponseHeader.ServiceResult.name

    async def reads(self):
        return await self.result("Read", NodesToRead=[value_of("Status")])


def value_of(path):
    return ua.ReadValueId(
        ua.NodeId(path, 2) if isinstance(path, str) else ua.NodeId(path), ua.AttributeIds.Value
    )


def item(path, **terms):
    return ua.MonitoredItemCreateRequest(
        value_of(path), ua.MonitoringMode.Reporting, ua.MonitoringParameters(**terms)
    )


@asynccontextmanager
async def wires(server):
    """Yields a function that makes one more connection to the server."""
    made, address = [], urlparse(server.endpoint)

    async def connect():
        made.append(Wire(*await asyncio.open_connection(address.hostname, address.port)))
        return made[-1]

    try:
        yield connect
    finally:
        for wire in made:
            wire.writer.transport.abort()
