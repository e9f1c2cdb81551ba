"""Words for what goes wrong between us and the plant's server: the cause, and the cure."""

import socket

from asyncua import ua

from advisor.errors import AdvisorError
from advisor.opcua.certificates import Pki
from advisor.opcua.client.internals import UaStatusCodeError
from advisor.opcua.client.statuses import name_of
from advisor.opcua.stack import printable


class PlantUnreachable(AdvisorError):
    """The plant's server cannot be read now."""


class LoginRefused(PlantUnreachable):
    """Retried slowly, since servers lock an account after repeated failures."""


class OutOfService(PlantUnreachable):
    """The session is kept, to see when the server's values move again."""


_LOGIN = {
    "BadUserAccessDenied",
    "BadIdentityTokenRejected",
    "BadIdentityTokenInvalid",
    "BadUserSignatureInvalid",
}
_FULL = {"BadTooManySessions", "BadMaxConnectionsReached", "BadTcpServerTooBusy", "BadTcpNotEnoughResources"}


def server_at(endpoint: str) -> str:
    return f"The plant's server at {endpoint}"


def code_of(error: BaseException) -> str:
    """The name of the status that the server answered; empty for any other error."""
    return name_of(ua.StatusCode(error.code)) if isinstance(error, UaStatusCodeError) else ""


def explain(error: Exception, endpoint: str, pki: Pki, securing: bool = False) -> PlantUnreachable:
    """`securing`: the server has just answered, and we are now showing it our certificate."""
    if isinstance(error, PlantUnreachable):
        return error
    if isinstance(error, AdvisorError):
        return PlantUnreachable(str(error))
    server = server_at(endpoint)
    trust_us = f"Add {pki.certificate_file} to its trusted certificates, and check its clock."
    if code := code_of(error):
        if code in _LOGIN:
            return LoginRefused(
                f"{server} refused the login ({code}). Check the user and its password or rights."
            )
        if code in _FULL:
            return PlantUnreachable(f"{server} has no free session ({code}). Close one of its other clients.")
        if code == "BadTcpEndpointUrlInvalid":
            return PlantUnreachable(f"{server} does not know that address ({code}). Check its host and path.")
        if code.startswith("BadCertificate") or (securing and code == "BadSecurityChecksFailed"):
            return PlantUnreachable(f"{server} refused the advisor's certificate ({code}). {trust_us}")
        return PlantUnreachable(f"{server} answered {code}. If this lasts, look at that server's log.")
    if isinstance(error, ConnectionRefusedError):
        return PlantUnreachable(f"{server} refused the connection. Check that it runs, and the port.")
    if isinstance(error, socket.gaierror):
        return PlantUnreachable(f"The host name in {endpoint} is not known. Check its spelling, and DNS.")
    if isinstance(error, TimeoutError | ConnectionError):
        what = "did not answer in time" if isinstance(error, TimeoutError) else "closed the connection"
        if securing:
            return PlantUnreachable(f"{server} {what} when shown the advisor's certificate. {trust_us}")
        return PlantUnreachable(f"{server} {what}. Check that server, the network and any firewall.")
    if securing and isinstance(error, AssertionError):  # how asyncua meets a fault in place of a channel
        return PlantUnreachable(f"{server} refused the advisor's certificate. {trust_us}")
    if isinstance(error, OSError):
        return PlantUnreachable(f"{server} cannot be reached: {error.strerror or error}. Check the network.")
    detail = printable(f"{type(error).__name__}: {error}")
    return PlantUnreachable(
        f"{server} gave an answer that cannot be used ({detail}). Look at that server's log."
    )
