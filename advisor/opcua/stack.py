"""What client and server share of asyncua: its security policies, its node ids, and its logging."""

import base64
import logging
import uuid
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from asyncua import ua
from asyncua.crypto.security_policies import SECURITY_POLICY_TYPE_MAP
from asyncua.ua.status_codes import StatusCodes

from advisor.config.addresses import split_node_id
from advisor.config.connection import Channel

PRODUCT_URI = "urn:advisor"


def silence_library() -> None:
    """asyncua logs passwords at DEBUG, and a traceback for each retry. We word its faults ourselves."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


def policy_type(channel: Channel) -> ua.SecurityPolicyType:
    return ua.SecurityPolicyType[f"{channel.security}_{channel.mode}" if channel.is_secure else "NoSecurity"]


def policy_and_mode(channel: Channel) -> tuple[Any, Any]:
    policy, mode, _ = SECURITY_POLICY_TYPE_MAP[policy_type(channel)]
    return policy, mode


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


def status_of(value: ua.DataValue) -> ua.StatusCode:
    return ua.StatusCode() if value.StatusCode is None else value.StatusCode


def content(value: ua.DataValue) -> Any:
    """What a data value holds; None unless it is Good."""
    return value.Value.Value if value.Value is not None and status_of(value).is_good() else None


def node_id(identifier: Any, namespace: Any = 0) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)


def resolve(text: str, namespaces: Sequence[str]) -> ua.NodeId:
    """A config's node id on a server with these namespaces. Raises ValueError where it has no meaning there.

    asyncua's own parser drops the URI, and splits a string identifier at each semicolon.
    """
    namespace, identifier = split_node_id(text)
    if isinstance(namespace, str):
        uris = [unquote(uri or "") for uri in namespaces]
        if namespace not in uris:
            raise ValueError(f"the server has no namespace {namespace}")
        namespace = uris.index(namespace)
    kind, value = identifier[0], identifier[2:]
    if namespace >= 2**16 or (kind == "i" and int(value) >= 2**32):
        raise ValueError("a number in its node id is too large")
    try:
        if kind == "g":
            return node_id(uuid.UUID(value), namespace)
        if kind == "b":
            return node_id(base64.b64decode(value, validate=True), namespace)
    except ValueError:
        raise ValueError("its node id is not valid") from None
    return node_id(int(value) if kind == "i" else value, namespace)


def spell(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    """A node id for a config: by namespace URI, which outlives a restart of the server."""
    match node.Identifier:
        case int():
            identifier = f"i={node.Identifier}"
        case uuid.UUID():
            identifier = f"g={node.Identifier}"
        case bytes():
            identifier = f"b={base64.b64encode(node.Identifier).decode()}"
        case _:
            identifier = f"s={node.Identifier}"
    index = node.NamespaceIndex
    if index == 0:
        return identifier
    if index >= len(namespaces) or not namespaces[index]:
        return f"ns={index};{identifier}"
    return f"nsu={namespaces[index].replace(';', '%3B')};{identifier}"


def printable(text: object, limit: int = 200) -> str:
    """Text from a peer, made safe for one line of a log or a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text)[:limit])
