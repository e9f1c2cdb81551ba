"""Settings of the two OPC UA ends: the plant's server, and our own."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    SecretStr,
    field_validator,
    model_validator,
)

from advisor.config.addresses import checked_node_id, split_node_id
from advisor.config.base import ConfigPath, Section
from advisor.config.service import read_secret
from advisor.config.tags import Tag
from advisor.errors import suggest

POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "none")
OLD_POLICIES = ("Basic256", "Basic128Rsa15")  # withdrawn, but all that some old controllers have
MODES = ("SignAndEncrypt", "Sign")
_DEFAULT_PORT = 4840


def _checked_endpoint(text: str) -> str:
    """The endpoint with its port. It is never quoted, since it may hold a password."""
    cure = "write it like 'opc.tcp://HOST:4840'"
    if "@" in text:
        raise ValueError("an endpoint is logged, so it must not hold a login; use `username` and `password`")
    try:
        url = urlsplit(text.strip())
        port = url.port
        (url.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f"the host or port is not valid; {cure}") from None
    if url.scheme != "opc.tcp" or not url.hostname or port == 0:
        raise ValueError(f"this is not an OPC UA endpoint; {cure}")
    return url._replace(netloc=url.netloc if port else f"{url.netloc.rstrip(':')}:{_DEFAULT_PORT}").geturl()


def _one_of(names: tuple[str, ...]) -> BeforeValidator:
    """Vendors write `Aes128_Sha256_RsaOaep` and `None`, so case and underscores are free."""

    def spelt(given: object) -> str:
        plain = str(given).lower().replace("_", "").replace("-", "")
        for name in names:
            if name.lower() == plain:
                return name
        raise ValueError(f"{given!r} is not offered. Choose from: {', '.join(names)}")

    return BeforeValidator(spelt)


Endpoint = Annotated[str, AfterValidator(_checked_endpoint)]
NodeId = Annotated[str, AfterValidator(checked_node_id)]
Role = Literal["read-only", "operator"]
Unsafe = Literal["exposed_password", "expired_certificate"]


class Channel(Section):
    security: Annotated[str, _one_of(POLICIES)] = "Basic256Sha256"
    mode: Annotated[str, _one_of(MODES)] = "SignAndEncrypt"

    @property
    def is_secure(self) -> bool:
        return self.security != "none"


class Plant(Channel):
    security: Annotated[str, _one_of(POLICIES + OLD_POLICIES)] = "Basic256Sha256"
    endpoint: Endpoint
    backup_endpoint: Endpoint | None = None
    username: str | None = Field(default=None, min_length=1)
    password: SecretStr | None = None
    password_file: ConfigPath | None = None
    user_certificate: ConfigPath | None = None
    user_private_key: ConfigPath | None = None
    read: Literal["poll", "subscribe"] = "poll"
    timeout_s: float = Field(default=5.0, ge=0.1, le=120)
    reverse_listen: str | None = None  # HOST:PORT. The server then opens each connection, and we open none
    allow_unsafe: list[Unsafe] = []

    _table: str = PrivateAttr(default="plant")

    @property
    def table(self) -> str:
        """Its table in the config, for messages."""
        return self._table

    @field_validator("reverse_listen")
    @classmethod
    def _is_host_and_port(cls, listen: str | None) -> str | None:
        if listen is not None:
            host, _, port = listen.rpartition(":")
            if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
                raise ValueError(f"{listen!r} is not a host and port. Write it like '0.0.0.0:4843'")
        return listen

    @model_validator(mode="after")
    def _has_one_safe_login(self) -> Self:
        has_password = self.password is not None or self.password_file is not None
        if (self.user_certificate is None) != (self.user_private_key is None):
            raise ValueError("a certificate login needs both `user_certificate` and `user_private_key`")
        if self.username and self.user_certificate:
            raise ValueError("give either `username` or `user_certificate`, not both")
        if has_password and not self.username:
            raise ValueError("a password needs its `username`")
        is_exposed = self.user_certificate or (self.username and "exposed_password" not in self.allow_unsafe)
        if not self.is_secure and is_exposed:
            last_resort = '. If the server has no other way, add allow_unsafe = ["exposed_password"]'
            raise ValueError(
                'a login is refused with security = "none", which could expose it. '
                "Remove that line to sign and encrypt, or connect anonymously"
                + (last_resort if self.username else "")
            )
        return self

    @property
    def endpoints(self) -> list[str]:
        return [self.endpoint, *filter(None, [self.backup_endpoint])]

    def secret(self) -> str:
        """Read on connecting, so that commands with no connection work without it. Raises ValueError."""
        if self.password is None and self.password_file is None:
            variable = f"ADVISOR_{self.table.replace('.', '__').upper()}__PASSWORD"
            raise ValueError(
                f"{self.table}.username has no password: set {variable}, or give a `password_file`"
            )
        return read_secret(self.password, self.password_file)


def check_servers(plant: Plant | None, servers: Mapping[str, Plant], tags: Mapping[str, Tag]) -> None:
    """Gives each server its table's name. `tags` are by their keys in the config. Raises ValueError."""
    if "plant" in servers:
        raise ValueError("servers.plant: that name stands for [plant]. Choose another")
    for name, server in servers.items():
        server._table = f"servers.{name}"
    # Under two names, write-back could not tell that a node which it writes is also read.
    owners: dict[str, str] = {}
    for server in filter(None, [plant, *servers.values()]):
        for address in filter(None, [*server.endpoints, server.reverse_listen]):
            if (owner := owners.setdefault(address, server.table)) != server.table:
                raise ValueError(f"{server.table}: {address} is also in [{owner}]. Give each its own")
    for key, tag in tags.items():
        if tag.server is not None and tag.server not in servers:
            cure = suggest(tag.server, servers) if servers else "Add it, with its `endpoint`"
            raise ValueError(f"{key}.server: there is no [servers.{tag.server}]. {cure}")


class CertificateUser(Section):
    certificate: ConfigPath
    role: Role = "operator"


class Publish(Channel):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
    anonymous: bool = True  # may read without a login
    certificate_users: dict[str, CertificateUser] = {}

    @model_validator(mode="after")
    def _certificates_are_signed_for(self) -> Self:
        if self.certificate_users and not self.is_secure:
            raise ValueError('`certificate_users` need a secure channel: remove security = "none"')
        return self


class WriteBack(Section):
    valid: NodeId
    heartbeat: NodeId
    values: dict[str, NodeId] = Field(min_length=1)  # a published value's name, to the plant's tag

    @field_validator("values", mode="before")
    @classmethod
    def _joins_dotted_keys(cls, values: Any) -> Any:
        """TOML reads an unquoted `Setpoints.air.Next` as nested tables."""
        return dict(_flattened(values)) if isinstance(values, Mapping) else values

    @property
    def targets(self) -> dict[str, str]:
        """Every node that is written, by its key in this table."""
        values = {f"values.{name}": node for name, node in self.values.items()}
        return {"valid": self.valid, "heartbeat": self.heartbeat, **values}

    def check_against(self, read_nodes: dict[str, str], published: set[str]) -> None:
        """Raise ValueError if a mapping writes a node that is read, or names no published value."""
        for name in self.values:
            if name not in published:
                cure = suggest(name, sorted(published))
                raise ValueError(f"write_back.values: '{name}' is not a published value. {cure}")
        taken: dict[str, list[tuple[int | str, str]]] = {}
        for name, node in read_nodes.items():
            namespace, identifier = split_node_id(node)
            taken.setdefault(identifier, []).append((namespace, f"the tag '{name}', which the advisor reads"))
        for key, node in self.targets.items():
            namespace, identifier = split_node_id(node)
            for other, owner in taken.setdefault(identifier, []):
                if other == namespace:
                    raise ValueError(
                        f"write_back.{key}: {node} is {owner}. Map it to a display tag of its own"
                    )
                if type(other) is not type(namespace):
                    raise ValueError(
                        f"write_back.{key}: {node} may be {owner}. "
                        "Map it to a display tag of its own, or write both node ids with nsu="
                    )
            taken[identifier].append((namespace, f"also write_back.{key}"))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
