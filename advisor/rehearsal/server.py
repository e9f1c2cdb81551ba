"""The stand-in's OPC UA server: read-only, on loopback."""

from collections.abc import Mapping
from datetime import UTC
from typing import Self

from asyncua import ua
from asyncua.server.server import Server

from advisor.config import Config
from advisor.errors import AdvisorError
from advisor.opcua.stack import resolve
from advisor.rehearsal.settings import NAMESPACE


class StandInServer:
    """Serves each node of a rehearsal's config."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._server = Server()
        self._nodes: dict[str, ua.NodeId] = {}

    async def __aenter__(self) -> Self:
        server, endpoint = self._server, self._config.connected_plant().endpoint
        await server.init()
        server.set_endpoint(endpoint)
        server.set_server_name(f"Stand-in plant of the {self._config.name}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])  # or asyncua lets "admin" write any node
        index = await server.register_namespace(NAMESPACE)
        namespaces = await server.get_namespace_array()
        for name, text in self._config.nodes.items():
            self._nodes[name] = resolve(text, namespaces)
            await server.nodes.objects.add_variable(self._nodes[name], ua.QualifiedName(name, index), 0.0)
        try:
            await server.start()
        except OSError as error:
            raise AdvisorError(f"The stand-in cannot listen at {endpoint}: {error}. Try again.") from None
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    async def show(self, readings: Mapping[str, float]) -> None:
        now = ua.DateTime.now(UTC)
        for name, node in self._nodes.items():
            value = ua.Variant(float(readings[name]), ua.VariantType.Double)
            await self._server.write_attribute_value(
                node, ua.DataValue(value, SourceTimestamp=now, ServerTimestamp=now)
            )
