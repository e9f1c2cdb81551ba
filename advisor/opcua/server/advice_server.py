"""Our own OPC UA server, which publishes the advice.

asyncua supplies the encoding, the cryptography, the address space and the sampling of subscriptions. Who may
ask for what is decided here, in this order: channel.py, sessions.py, services.py.
"""

import asyncio
import errno
import functools
import logging
import socket
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, urlparse

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyFactory
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from cryptography.hazmat.primitives.serialization import Encoding

from advisor import __version__
from advisor.advice.records import Advice
from advisor.config import Config
from advisor.errors import AdvisorError
from advisor.opcua.certificates import Pki
from advisor.opcua.server.actions import REFUSAL, Act, Actions
from advisor.opcua.server.channel import Channel
from advisor.opcua.server.limits import Limits, state_limits
from advisor.opcua.server.logins import Logins
from advisor.opcua.server.nodes import NodeTree
from advisor.opcua.server.services import Services
from advisor.opcua.server.sessions import Sessions
from advisor.opcua.stack import PRODUCT_URI, node_id, policy_and_mode, silence_library
from advisor.opcua.values import values, variables

log = logging.getLogger(__name__)

_BINARY_OVER_TCP = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


class AdviceServer:
    def __init__(self, config: Config, act: Act, limits: Limits | None = None) -> None:
        silence_library()
        self._config = config
        self._settings = config.publish  # its endpoint and security hold until a restart
        self._act = act
        self._limits = limits or Limits()
        self._pki = Pki.of(config)
        self._logins = Logins(config)
        self._server = Server()
        self._core = self._server.iserver
        self._policy = SecurityPolicyFactory(*policy_and_mode(self._settings))  # type: ignore[no-untyped-call]
        self._sessions = Sessions(self._core, self._logins, self._limits)
        self._connections: dict[Channel, asyncio.Task[Any] | None] = {}
        self._listener: asyncio.Server | None = None
        self._tree: NodeTree | None = None
        self._actions: Actions | None = None
        self._paths: list[str] = []

    async def start(self) -> None:
        server = self._server
        uri = self._load_identity(self._config) or f"{PRODUCT_URI}:server:{quote(self._config.name)}"
        await server.init()
        await server.set_application_uri(uri)
        await server.get_node(node_id(ObjectIds.Server_ServerArray)).write_value([uri])
        await server.set_build_info(PRODUCT_URI, "advisor", "advisor", __version__, "", datetime.now(UTC))
        await state_limits(self._core.aspace, self._limits)
        self._tree = NodeTree(self._core, await server.register_namespace(f"urn:advisor:{self._config.name}"))
        self._actions = Actions(self._tree, self._act)
        await self._arrange(self._config)
        await self._actions.show_refusal("")
        self._core.add_endpoint(self._endpoint(uri))
        self._offer_logins(self._config)
        services = Services(self._core, self._sessions, self._logins, self._limits, self._actions.call)
        address = urlparse(self._settings.endpoint)
        try:
            serve = functools.partial(self._serve, services)
            self._listener = await asyncio.start_server(serve, address.hostname, address.port)
        except OSError as error:
            raise AdvisorError(self._explain(error)) from None
        await self._core.start()

    async def stop(self) -> None:
        if self._listener is not None:
            self._listener.close()
        serving = [task for task in self._connections.values() if task]
        for channel in self._connections:
            channel.close()
        for session in self._sessions:
            await self._sessions.close(session)
        if serving:
            await asyncio.wait(serving, timeout=1)  # an action that is under way gets a moment
        clock, self._core.time_task = self._core.time_task, None
        if clock is not None:
            clock.cancel()  # asyncua would wait out its second
        await self._core.stop()

    async def publish(self, advice: Advice, heartbeat: int, more: dict[str, Any] | None = None) -> None:
        """All values at once: no read or notification mixes two cycles."""
        if self._tree is not None:
            found = dict.fromkeys(self._paths) | values(advice, heartbeat) | (more or {})
            await self._tree.write(found, advice.time)

    async def reconfigure(self, config: Config) -> None:
        """Follow new tags and users. Sessions stay, except those whose login no longer holds."""
        if self._core.certificate is None:
            self._load_identity(config)
        self._logins.configure(config)
        self._config = config
        await self._arrange(config)
        self._offer_logins(config)
        for session in self._sessions:
            if session.login is not None and self._logins.role(session.login) is None:
                await self._sessions.close(session)

    async def _serve(
        self, services: Services, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        channel = Channel((reader, writer), self._policy, self._limits, self._logins.refusals)
        self._connections[channel] = asyncio.current_task()
        self._make_room()
        try:
            async with aclosing(channel.requests(self._core)) as requests:
                async for request in requests:
                    await services.answer(request)
        finally:
            del self._connections[channel]
            await self._sessions.connection_lost(channel)

    def _make_room(self) -> None:
        """Connections that never log in cannot keep a client out.

        Of the silent and of those that have opened a channel, the larger group loses its oldest. So a crowd
        makes room among itself, and spares a client that is at the other step of logging in.
        """
        places = self._limits.connections
        live = [each for each in self._connections if not each.is_closed]
        if len(live) > places:
            silent = [each for each in live if not each.has_opened]
            oldest = max([each for each in live if each.has_opened and not each.logins], silent, key=len)[0]
            oldest.drop("BadTcpServerTooBusy", f"It had not logged in, and all {places} places were taken.")

    async def _arrange(self, config: Config) -> None:
        if self._tree is not None and self._actions is not None:
            published = list(variables(config))
            self._paths = [variable.path for variable in published]
            self._actions.objectives = list(config.objectives)
            await self._tree.arrange([*published, REFUSAL])

    def _load_identity(self, config: Config) -> str | None:
        """Returns its URI. Without channel security, it is needed only to encrypt passwords."""
        if not self._settings.is_secure and not config.users:
            return None
        identity = self._pki.identity()
        if fault := self._pki.own_fault(identity):
            log.error("%s", fault)
        self._core.certificate, self._core.private_key = identity.certificate, identity.key
        return identity.uri

    def _endpoint(self, uri: str) -> ua.EndpointDescription:
        application: Any = ua.ApplicationDescription(ApplicationType=ua.ApplicationType.Server)
        application.ApplicationUri, application.ProductUri = uri, PRODUCT_URI
        application.ApplicationName = ua.LocalizedText(f"advisor {self._config.name}")
        application.DiscoveryUrls = [self._settings.endpoint]
        endpoint: Any = ua.EndpointDescription(Server=application, SecurityMode=self._policy.mode)
        endpoint.EndpointUrl, endpoint.TransportProfileUri = self._settings.endpoint, _BINARY_OVER_TCP
        endpoint.SecurityPolicyUri, endpoint.SecurityLevel = (
            self._policy.cls.URI,
            int(self._settings.is_secure),
        )
        return endpoint  # type: ignore[no-any-return]

    def _offer_logins(self, config: Config) -> None:
        """Advertise the kinds of login that exist. A password is encrypted even where the channel is not."""
        secure = self._settings.is_secure
        for endpoint in self._core.endpoints:
            policy = endpoint.SecurityPolicyUri if secure else SecurityPolicyBasic256Sha256.URI
            kinds = (
                ("anonymous", ua.UserTokenType.Anonymous, config.publish.anonymous),
                ("username", ua.UserTokenType.UserName, config.users),
                ("certificate", ua.UserTokenType.Certificate, secure and config.publish.certificate_users),
            )
            endpoint.UserIdentityTokens = [
                ua.UserTokenPolicy(name, kind, SecurityPolicyUri=None if name == "anonymous" else policy)
                for name, kind, offered in kinds
                if offered
            ]
            if self._core.certificate is not None:
                endpoint.ServerCertificate = self._core.certificate.public_bytes(Encoding.DER)
        self._policy.certificate, self._policy.private_key = self._core.certificate, self._core.private_key

    def _explain(self, error: OSError) -> str:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use. Stop what holds it, or choose another port in publish.endpoint"
        elif error.errno == errno.EACCES:
            cause = "this user may not open that port. Choose one above 1023 in publish.endpoint"
        elif isinstance(error, socket.gaierror) or error.errno in (None, errno.EADDRNOTAVAIL):
            cause = "that is not an address of this machine. Correct the host in publish.endpoint"
        else:
            cause = str(error.strerror)
        return f"Cannot serve OPC UA at {self._settings.endpoint}: {cause}."
