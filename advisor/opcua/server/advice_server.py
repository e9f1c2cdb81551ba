"""Our own OPC UA server, which publishes the advice."""

import errno
import logging
import socket
from datetime import UTC, datetime
from urllib.parse import quote

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.server.server import Server
from cryptography.hazmat.primitives.serialization import Encoding

from advisor import __version__
from advisor.advice.records import Advice
from advisor.config import Config
from advisor.errors import AdvisorError
from advisor.opcua.certificates import Pki
from advisor.opcua.server.actions import REFUSAL, Act, Actions
from advisor.opcua.server.guard import GuardedServer
from advisor.opcua.server.logins import Logins
from advisor.opcua.server.nodes import NodeTree
from advisor.opcua.stack import PRODUCT_URI, policy_type, silence_library
from advisor.opcua.values import values, variables

log = logging.getLogger(__name__)

_MAX_MESSAGE_BYTES = 16 * 2**20


class AdviceServer:
    def __init__(self, config: Config, act: Act) -> None:
        silence_library()
        self._config = config
        self._channel = config.publish  # its endpoint and security hold until a restart
        self._act = act
        self._pki = Pki.of(config)
        self._logins = Logins(config)
        encrypts = self._channel.is_secure and self._channel.mode == "SignAndEncrypt"
        self._core = GuardedServer(self._logins, encrypts)
        self._server = Server(self._core)
        self._tree: NodeTree | None = None
        self._actions: Actions | None = None
        self._paths: list[str] = []

    async def start(self) -> None:
        server = self._server
        server.set_endpoint(self._channel.endpoint)
        server.set_server_name(f"advisor {self._config.name}")
        server.set_security_policy([policy_type(self._channel)])
        server.product_uri, server.application_type = PRODUCT_URI, ua.ApplicationType.Server
        server.limits.max_message_size = _MAX_MESSAGE_BYTES
        uri = self._load_identity(self._config) or f"{PRODUCT_URI}:server:{quote(self._config.name)}"
        await server.init()
        await server.set_application_uri(uri)
        await server.set_build_info(PRODUCT_URI, "advisor", "advisor", __version__, "", datetime.now(UTC))
        self._tree = NodeTree(self._core, await server.register_namespace(f"urn:advisor:{self._config.name}"))
        self._actions = Actions(self._tree, self._act)
        self._core.call = self._actions.call
        await self._arrange(self._config)
        await self._actions.show_refusal("")
        try:
            await server.start()
        except OSError as error:
            raise AdvisorError(self._explain(error)) from None
        self._offer_logins(self._config)

    async def stop(self) -> None:
        clock, self._core.time_task = self._core.time_task, None
        if clock is not None:
            clock.cancel()  # asyncua would wait out its second
        for transport in self._core.asyncio_transports:
            transport.abort()  # a stalled client would otherwise hold its connection open
        await self._server.stop()
        for session in self._core.sessions():
            await session.close_session()

    async def publish(self, advice: Advice, heartbeat: int) -> None:
        """All values at once: no read or notification mixes two cycles."""
        if self._tree is not None:
            found = dict.fromkeys(self._paths) | values(advice, heartbeat)
            await self._tree.write(found, advice.time)

    async def reconfigure(self, config: Config) -> None:
        """Follow new tags and users. Sessions stay, except those whose login no longer holds."""
        if self._core.certificate is None:
            self._load_identity(config)
        self._logins.configure(config)
        self._config = config
        await self._arrange(config)
        self._offer_logins(config)
        for session in self._core.sessions():
            if session.login is not None and self._logins.role(session.login) is None:
                await session.close_session()

    async def _arrange(self, config: Config) -> None:
        if self._tree is not None and self._actions is not None:
            published = list(variables(config))
            self._paths = [variable.path for variable in published]
            self._actions.objectives = list(config.objectives)
            await self._tree.arrange([*published, REFUSAL])

    def _load_identity(self, config: Config) -> str | None:
        """Returns its URI. Without channel security, it is needed only to encrypt passwords."""
        if not self._channel.is_secure and not config.users:
            return None
        identity = self._pki.identity()
        if fault := self._pki.own_fault(identity):
            log.error("%s", fault)
        self._core.certificate, self._core.private_key = identity.certificate, identity.key
        return identity.uri

    def _offer_logins(self, config: Config) -> None:
        """Advertise the kinds of login that exist. A password is encrypted even where the channel is not."""
        secure = self._channel.is_secure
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
        for factory in self._server._policies:
            factory.certificate, factory.private_key = self._core.certificate, self._core.private_key

    def _explain(self, error: OSError) -> str:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use. Stop what holds it, or choose another port in publish.endpoint"
        elif error.errno == errno.EACCES:
            cause = "this user may not open that port. Choose one above 1023 in publish.endpoint"
        elif isinstance(error, socket.gaierror) or error.errno in (None, errno.EADDRNOTAVAIL):
            cause = "that is not an address of this machine. Correct the host in publish.endpoint"
        else:
            cause = str(error.strerror)
        return f"Cannot serve OPC UA at {self._channel.endpoint}: {cause}."
