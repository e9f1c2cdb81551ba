"""The test boiler's control system: a real OPC UA server on loopback that can be set, broken and restarted.

async with PlantServer() as plant:
    config = boiler(folder, plant={"endpoint": plant.endpoint}).config
    await plant.set("FT101.PV", 45.0)
    await plant.set("FT101.PV", status="BadSensorFailure")
    await plant.stop(); await plant.start(shift=2)
"""

import asyncio
import copy
import functools
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from advisor.opcua.stack import silence_library
from tests.support.plants import boiler_outputs, free_port

NAMESPACE = "urn:site:dcs"
LOW_LIMIT, HIGH_LIMIT, CONSTANT = 0x500, 0x600, 0x700
BOILER_TAGS = {
    "FT101.PV": 40.0,
    "FIC102.PV": 44.0,
    "ZIC104.PV": 20.0,
    "FT103.PV": float(boiler_outputs(40, 44, 20)["fuel"]),
}


def node(tag):
    return f"nsu={NAMESPACE};s={tag}"


@functools.cache
def _standard_nodes():
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return space._nodes


async def load_standard_nodes(self, shelf_file=None):
    """Stands in for InternalServer.load_standard_address_space, which takes seconds each time."""
    nodes = dict(_standard_nodes())
    for key, shared in nodes.items():
        # The Server object's variables and the top folders are all that a server changes.
        if 2253 <= key.Identifier <= 2300 or 11700 <= key.Identifier <= 11715 or key.Identifier < 100:
            nodes[key] = own = copy.copy(shared)
            own.references = list(shared.references)
            own.attributes = copy.deepcopy(shared.attributes)
    self.aspace._nodes = nodes


class _Session(InternalSession):
    """As strict as the controllers that users report on."""

    async def read(self, params):
        plant = self.iserver.plant
        self._within_limit(params.NodesToRead)
        plant.reads += [item.NodeId.Identifier for item in params.NodesToRead if item.NodeId.NamespaceIndex]
        values = [
            item.NodeId.Identifier for item in params.NodesToRead if item.AttributeId == ua.AttributeIds.Value
        ]
        if delay_s := sum(plant.slow.get(tag, 0) for tag in values):
            await asyncio.sleep(delay_s)  # and every later request of this connection waits
        return await super().read(params)

    async def browse(self, params):
        unlisted = self.iserver.plant.unlisted
        return [
            ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadUserAccessDenied))
            if item.NodeId in unlisted
            else result
            for item, result in zip(params.NodesToBrowse, await super().browse(params), strict=True)
        ]

    async def write(self, params):
        plant = self.iserver.plant
        self._within_limit(params.NodesToWrite)
        results = []
        for item in params.NodesToWrite:
            tag, data = item.NodeId.Identifier, item.Value
            if data.Encoding & ~1:  # anything beside the value
                results.append(ua.StatusCode(ua.StatusCodes.BadWriteNotSupported))
            elif tag in plant.longest_text and len(data.Value.Value.encode()) > plant.longest_text[tag]:
                results.append(ua.StatusCode(ua.StatusCodes.BadOutOfRange))
            elif tag in plant.refused:
                results.append(ua.StatusCode(plant.refusal))
            else:
                results += await super().write(ua.WriteParameters([item]))
                if results[-1].is_good():
                    plant.writes.append((tag, data.Value.Value))
        return results

    async def create_monitored_items(self, params):
        self._within_limit(params.ItemsToCreate)
        return await super().create_monitored_items(params)

    def _within_limit(self, items):
        if len(items) > (self.iserver.plant.max_nodes or len(items)):
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)


class _Core(InternalServer):
    load_standard_address_space = load_standard_nodes

    def create_session(self, name, user=None, external=False):
        if len(self._external_sessions) >= self.plant.max_sessions:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        self.plant.sessions_made += 1
        return _Session(self, self.aspace, self.subscription_service, name, external=external)


class PlantServer:
    """`tags` maps a name to a float (served as Float) or a ua.Variant. Values outlive a restart.

    With an `identity` (certificate and key) it serves the `security` policy types, and with `logins`
    (name to password, or to a DER certificate) it refuses all others.
    """

    def __init__(
        self, tags=BOILER_TAGS, identity=None, security=(), logins=None, max_nodes=0, max_sessions=100
    ):
        self.port = free_port()
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"
        self.identity, self.security, self.logins = identity, security, logins
        self.max_nodes, self.max_sessions = max_nodes, max_sessions
        self.refused = set()  # tags whose writes are refused
        self.refusal = ua.StatusCodes.BadUserAccessDenied
        self.longest_text = {}  # in bytes, by tag
        self.writes = []  # (tag, value) of each write that a client made
        self.reads = []
        self.slow = {}  # how many seconds it takes to read a tag
        self.unlisted = set()  # nodes that cannot be browsed
        self.sessions_made = 0
        self.server = None
        self._values = {tag: ua.DataValue(_variant(value)) for tag, value in tags.items()}
        self._types = {tag: _variant(value) for tag, value in tags.items()}

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()

    @property
    def sessions(self):
        return len(self.server.iserver._external_sessions)

    async def start(self, shift=0):
        """`shift` puts that many other namespaces first, each with decoy tags of the same names."""
        silence_library()
        core = _Core(self if self.logins else None)
        core.plant = self
        server = self.server = Server(core)
        await server.init()
        server.set_endpoint(self.endpoint)
        server.set_security_policy(list(self.security) or [ua.SecurityPolicyType.NoSecurity])
        if self.identity:
            core.certificate, core.private_key = self.identity.certificate, self.identity.key
            await server.set_application_uri(self.identity.uri)
        for limit in ("MaxNodesPerRead", "MaxNodesPerWrite", "MaxMonitoredItemsPerCall"):
            await self.set_standard(f"Server_ServerCapabilities_OperationLimits_{limit}", self.max_nodes)
        for other in range(shift):
            index = await server.register_namespace(f"urn:site:other{other}")
            for tag in self._values:
                await server.nodes.objects.add_variable(ua.NodeId(tag, index), tag, -1.0)
        self.index = await server.register_namespace(NAMESPACE)
        folder = self.folder = await server.nodes.objects.add_folder(
            ua.NodeId(9000, self.index), ua.QualifiedName("Boiler", self.index)
        )
        for tag, value in self._values.items():
            variable = await folder.add_variable(ua.NodeId(tag, self.index), tag, self._types[tag])
            await variable.set_writable()
            if self._types[tag].is_array:
                await variable.write_array_dimensions([len(self._types[tag].Value)])
            stamped = copy.copy(value)
            stamped.SourceTimestamp = value.SourceTimestamp or datetime.now(UTC)
            await server.write_attribute_value(variable.nodeid, stamped)
        await server.start()

    async def stop(self):
        server, self.server = self.server, None
        if server:
            server.iserver.time_task.cancel()
            server.iserver.time_task = None
            await server.stop()
            for session in list(server.iserver._external_sessions.values()):
                await session.close_session()

    async def set(self, tag, value=None, status="Good", time=None, flags=0):
        """Without a value, only the status changes. `flags` are its low bits, such as HIGH_LIMIT."""
        value = self._values[tag].Value.Value if value is None else value
        self._values[tag] = ua.DataValue(
            ua.Variant(value, self._types[tag].VariantType),
            ua.StatusCode(getattr(ua.StatusCodes, status) | flags),
            SourceTimestamp=time or datetime.now(UTC),
        )
        if self.server:
            await self.server.write_attribute_value(ua.NodeId(tag, self.index), self._values[tag])

    async def download(self, loops):
        """Make /Boiler/LOOP/PV anew for each loop, which is given as its number and its value."""
        for old in await self.folder.get_children(nodeclassmask=ua.NodeClass.Object):
            for variable in await old.get_variables():  # asyncua never awaits these when it deletes a node
                self._attribute(variable.nodeid.Identifier).datachange_callbacks.clear()
            await self.server.delete_nodes([old], recursive=True)
        for name, (number, value) in loops.items():
            loop = await self.folder.add_object(ua.NodeId(name, self.index), name)
            variable = await loop.add_variable(ua.NodeId(number, self.index), "PV", _variant(value))
            await variable.set_writable()

    def held(self, tag):
        """The data value itself, to be given what `set` would not."""
        return self._attribute(tag).value

    def _attribute(self, tag):
        return self.server.iserver.aspace[ua.NodeId(tag, self.index)].attributes[ua.AttributeIds.Value]

    def get(self, tag):
        return self.server.read_attribute_value(ua.NodeId(tag, self.index)).Value.Value

    async def set_standard(self, name, value):
        """One of the Server object's variables, such as Server_ServiceLevel."""
        identifier = ua.NodeId(getattr(ua.ObjectIds, name))
        kind = self.server.read_attribute_value(identifier).Value.VariantType
        await self.server.write_attribute_value(identifier, ua.DataValue(ua.Variant(value, kind)))

    def get_user(self, iserver, username=None, password=None, certificate=None):
        known = self.logins.get(username) == password if username else certificate in self.logins.values()
        return User(UserRole.User) if known else None


def _variant(value):
    return value if isinstance(value, ua.Variant) else ua.Variant(float(value), ua.VariantType.Float)
