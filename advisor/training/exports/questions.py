"""What an export leaves open, and only a key of [data] can settle."""

import json
from collections.abc import Sequence
from typing import Any

from advisor.errors import InputError


class OpenQuestion(InputError):
    """`answers` are values for the key, the likeliest first. With no config, `inspect` assumes that one."""

    def __init__(self, message: str, key: str, answers: Sequence[Any]) -> None:
        super().__init__(message)
        self.key, self.answers = key, answers


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(part)}" for key, part in value.items()) + "}"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(
        c if c.isprintable() else f"\\U{ord(c.encode(errors='replace').decode()):08x}" for c in text
    )
