"""A connection to one server and its secure channel, and what the server offers on it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError
from cryptography import x509

from advisor.config.connection import OLD_POLICIES, POLICIES, Plant
from advisor.opcua.certificates import Pki, date_fault, read_identity
from advisor.opcua.certificates.formats import NOT_STRICT, parse_chain
from advisor.opcua.client import internals
from advisor.opcua.client.faults import PlantUnreachable, code_of, server_at
from advisor.opcua.client.reverse import Calls
from advisor.opcua.stack import PRODUCT_URI, policy_and_mode, printable, silence_library

Offers = list[ua.EndpointDescription]

_DISCOVERY = "/discovery"
_REFUSALS = (
    UaError,
    ConnectionError,
    TimeoutError,
    AssertionError,
)  # the last is a fault in place of a channel
_NO_UNSECURED = {"BadSecurityPolicyRejected", "BadSecurityModeRejected", "BadSecurityChecksFailed"}


class Channel:
    def __init__(self, endpoint: str, plant: Plant, pki: Pki, calls: Calls | None = None) -> None:
        """With `calls`, the server opens each connection."""
        silence_library()
        self.endpoint = endpoint
        self.is_discovery_server = False
        self._has_greeted = False
        self._plant = plant
        self._pki = pki
        self._calls = calls
        self._announced_url: str | None = None
        self._may_be_expired = "expired_certificate" in plant.allow_unsafe
        self._url = urlsplit(endpoint)
        self._is_listed_apart = self._url.path.endswith(_DISCOVERY)  # so sessions may be at another path
        self.client = Client(endpoint, timeout=plant.timeout_s)
        self.client.name = self.client.description = "advisor"
        self.client.application_uri = self.client.product_uri = PRODUCT_URI

    @property
    def is_up(self) -> bool:
        protocol = self.client.uaclient.protocol
        return protocol is not None and not protocol.is_closed

    async def open(self) -> None:
        await self._connect()
        await self._greet()

    async def renew(self) -> None:
        internals.prolong_token(self.client)
        await self.client.open_secure_channel(renew=True)
        self.client.uaclient.revolve_security_token()

    async def close(self) -> None:
        try:
            with suppress(Exception):
                await self.client.close_secure_channel()
        finally:
            self.hang_up()

    def hang_up(self) -> None:
        internals.hang_up(self.client)

    async def discover(self) -> Offers:
        """Asks at the endpoint, then at its /discovery, then securely with each pinned certificate."""
        found = await self._ask()
        is_silent = isinstance(found, TimeoutError)
        if not isinstance(found, list) and not is_silent and not self._is_listed_apart:
            aside = await self._ask(self._url.path.rstrip("/") + _DISCOVERY)
            if isinstance(aside, list):
                found, self._is_listed_apart = aside, True
        if isinstance(found, list):
            self.is_discovery_server = all(
                offer.Server.ApplicationType == ua.ApplicationType.DiscoveryServer for offer in found
            )
            return found
        if found is None or code_of(found) == "BadServiceUnsupported":
            raise await self.as_discovery_server() or PlantUnreachable(
                f"{server_at(self.endpoint)} lists no opc.tcp endpoint. Enable one, or check the path."
            )
        if self._has_greeted:
            return await self._discover_securely(found)
        raise found

    async def as_discovery_server(self) -> PlantUnreachable | None:
        """The fault, if this is a server that only lists others. We dial no address that the config lacks."""
        if self._calls is not None:
            return None
        listed: list[ua.ApplicationDescription] = []
        plain = Channel(self.endpoint, self._plant, self._pki)
        with suppress(OSError, *_REFUSALS):
            await plain.client.connect_socket()
            async with plain._briefly():
                listed = await plain.client.find_servers() or []
        others = [each for each in listed if each.ApplicationType != ua.ApplicationType.DiscoveryServer]
        if not self.is_discovery_server and len(others) == len(listed):
            return None
        urls = ", ".join(printable(url) for each in others[:10] for url in each.DiscoveryUrls or [])
        return PlantUnreachable(
            f"{self.endpoint} is a discovery server, which has no tags. Give the endpoint of the plant's own "
            f"server. It lists {urls or 'none'}."
        )

    def choose(self, offers: Offers) -> Offers:
        """Those with the config's security. There is no falling back to less."""
        policy, mode = policy_and_mode(self._plant)
        chosen = [
            each for each in offers if (each.SecurityPolicyUri, each.SecurityMode) == (policy.URI, mode)
        ]
        if not chosen:
            offered = dict.fromkeys(
                _security_name(each.SecurityPolicyUri, each.SecurityMode) for each in offers
            )
            raise PlantUnreachable(
                f"{server_at(self.endpoint)} does not offer the security {_security_name(policy.URI, mode)}. "
                f"Enable it there, or set `security` and `mode` to one that it offers: {', '.join(offered)}."
            )
        if self._is_listed_apart:
            self._address(urlsplit(chosen[0].EndpointUrl or "").path.removesuffix(_DISCOVERY))
        return chosen

    def secure(self, offer: ua.EndpointDescription) -> None:
        """Raises unless the server's certificate is trusted. It reads files, so run it on a thread."""
        self._pki.identity()  # made now, so that the server's side can be told to trust it meanwhile
        try:
            theirs, *issuers = parse_chain(offer.ServerCertificate or b"")
        except ValueError:
            fault = NOT_STRICT if offer.ServerCertificate else "is missing. Give that server one"
            raise PlantUnreachable(
                f"The certificate of the plant's server at {self.endpoint} {fault}."
            ) from None
        host = self._url.hostname or ""
        if refusal := self._pki.peer_fault("plant", theirs, issuers, host, self._may_be_expired):
            raise PlantUnreachable(refusal)
        self._secure_for(theirs)

    def _secure_for(self, theirs: x509.Certificate) -> None:
        own = self._pki.identity()
        if fault := self._pki.own_fault(own):
            raise PlantUnreachable(fault)
        policy, mode = policy_and_mode(self._plant)
        self.client.application_uri = own.uri
        self.client.security_policy = policy(theirs, own.certificate, own.key, mode)
        self.client.uaclient.set_security(self.client.security_policy)
        if self._plant.user_certificate and self._plant.user_private_key:
            user = read_identity(self._plant.user_certificate, self._plant.user_private_key)
            self.client.user_certificate, self.client.user_private_key = user.certificate, user.key

    async def _discover_securely(self, refusal: Exception) -> Offers:
        """A server with no unsecured channel cannot show its certificate, so it must be pinned beforehand."""
        pinned = self._pki.lists["plant"].trusted().values() if self._plant.is_secure else []
        current = [each for each in pinned if self._may_be_expired or not date_fault(each)]
        for theirs in sorted(current, key=lambda each: each.not_valid_before_utc, reverse=True):
            await asyncio.to_thread(self._secure_for, theirs)
            if isinstance(found := await self._ask(), list):
                return found
        code = code_of(refusal)
        if code not in _NO_UNSECURED and (code or isinstance(refusal, TimeoutError)):
            raise refusal
        cure = "Set `security` to a policy that it offers"
        if self._plant.is_secure:
            await asyncio.to_thread(self._pki.identity)
            cure = (
                f"Export its present certificate and {self._pki.file_cure()}. Have it trust "
                f"{self._pki.certificate_file}, and check that it offers {self._plant.security}"
            )
        raise PlantUnreachable(
            f"{server_at(self.endpoint)} refuses a channel without security ({code or 'it hangs up'}), "
            f"so it cannot be asked for its certificate. {cure}."
        )

    async def _ask(self, path: str | None = None) -> Offers | Exception | None:
        """The offers, or the refusal of a server that was reached, or None where it lists none."""
        await self._connect()
        self._address(self._url.path if path is None else path)
        try:
            async with self._briefly():
                offers = await self.client.get_endpoints()
        except _REFUSALS as error:
            return error
        finally:
            self._address(self._url.path)
        return [offer for offer in offers or [] if (offer.EndpointUrl or "").startswith("opc.tcp")] or None

    def _address(self, path: str) -> None:
        internals.address(self.client, self._url._replace(path=path).geturl())

    @asynccontextmanager
    async def _briefly(self) -> AsyncIterator[None]:
        try:
            await self._greet()
            yield
        finally:
            await self.close()

    async def _connect(self) -> None:
        if self._calls is None:
            await self.client.connect_socket()
            return
        call = await self._calls.take(self.endpoint, may_give_way=not self._has_greeted)
        self._announced_url = call.url
        await internals.connect_over(self.client, call.connection)

    async def _greet(self) -> None:
        url = self.client.server_url.geturl()
        internals.address(self.client, self._announced_url or url)
        try:
            await self.client.send_hello()
        finally:
            internals.address(self.client, url)
        self._has_greeted = True
        self.request_limit = internals.RequestLimit(self.client)
        await self.client.open_secure_channel()


def _security_name(policy_uri: str | None, mode: ua.MessageSecurityMode) -> str:
    if mode == ua.MessageSecurityMode.None_:
        return "none"
    policy = printable((policy_uri or "").rpartition("#")[2]).replace("_", "")
    remark = " (old and weak)" if policy in OLD_POLICIES else "" if policy in POLICIES else " (not supported)"
    return f"{policy} with {mode.name}{remark}"
