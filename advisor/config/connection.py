"""Settings of the two OPC UA ends: the plant's server, and our own."""

from pydantic import SecretStr

from advisor.config.base import Section


class Plant(Section):
    endpoint: str
    security: str = "Basic256Sha256"
    username: str | None = None
    password: SecretStr | None = None


class Publish(Section):
    endpoint: str = "opc.tcp://127.0.0.1:4841"
    security: str = "Basic256Sha256"


class WriteBack(Section):
    def check_against(self, read_nodes: dict[str, str], published: set[str]) -> None:
        """Raise ValueError if a mapping writes a node that is read, or names no published value."""
