"""Settings of the daemon as a service: HTTP, the state folder and logs."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, SecretStr, field_validator, model_validator

from advisor.config.base import ConfigPath, Positive, Section


def _is_origin(origin: str) -> str:
    # Strict, since it is copied into a header.
    if not re.fullmatch(r"https?://[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*(:\d{1,5})?/?", origin):
        raise ValueError(
            f"{origin!r} is not an origin. Give a scheme, a host and perhaps a port, with no path or '*': "
            "'https://hmi.plant.example:8443'"
        )
    return origin.rstrip("/")


class Http(Section):
    listen: str = "127.0.0.1:9464"
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None
    allowed_hosts: list[str] = []
    embed_origins: list[Annotated[str, AfterValidator(_is_origin)]] = []  # may frame the compact view
    path_prefix: str = ""  # for a reverse proxy that passes its own prefix on

    @field_validator("path_prefix")
    @classmethod
    def _is_path(cls, prefix: str) -> str:
        if not re.fullmatch(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?", prefix):
            raise ValueError(f"{prefix!r} is not a path. Write it like '/advisors/unit4'")
        if prefix.split("/")[1:2] in (["api"], ["static"], ["embed"], ["healthz"], ["readyz"], ["metrics"]):
            raise ValueError(f"{prefix!r} starts like one of the advisor's own routes. Choose another")
        return prefix.rstrip("/")

    @field_validator("listen")
    @classmethod
    def _is_host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f"{listen!r} is not a host and port. Write it like '127.0.0.1:9464'")
        return listen

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("TLS needs both `certificate` and `private_key`")
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])


def user_name(given: str, names: Collection[str]) -> str:
    """The user that a login means. Lower case serves too: release 0.1 lowered the environment's names."""
    alike = [name for name in names if name.lower() == given]
    return alike[0] if given not in names and len(alike) == 1 else given


class User(Section):
    """Someone who may log in, on the display and over OPC UA alike."""

    role: Literal["read-only", "operator"] = "operator"
    password: SecretStr | None = None
    password_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _has_a_password(self) -> Self:
        if not self.secret():
            raise ValueError("give a `password_file`, or the `password` in the environment")
        return self

    def secret(self) -> str:
        return read_secret(self.password, self.password_file)


class StateFolder(Section):
    dir: ConfigPath = Path("state")
    retention_days: Positive = 90.0


class Log(Section):
    format: Literal["plain", "json"] = "plain"
    level: Literal["debug", "info", "warning", "error"] = "info"


def read_secret(value: SecretStr | None, file: Path | None) -> str:
    """A secret given directly, or else the text of its file; empty where there is neither."""
    if value is not None or file is None:
        return value.get_secret_value() if value else ""
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ValueError(f"cannot read the password file {file}: {reason}") from None
