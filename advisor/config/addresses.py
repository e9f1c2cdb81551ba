"""How a config names a node of the plant's server: by node id, or by browse path."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

_NODE_ID = re.compile(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|s=.+|g=[0-9A-Fa-f-]{36}|b=.+)")
# As in OPC UA's own notation, & takes the meaning from a / or & that follows it.
_STEP = re.compile(r"/((?:&[/&]|[^/])+)")
_DEEPEST = 50


def checked_node_id(text: str) -> str:
    """A node id or a browse path. Raises ValueError."""
    if not (_NODE_ID.fullmatch(text) or (is_path(text) and _is_whole_path(text))):
        raise ValueError(
            f"{text!r} is not a node id. Write it like 'ns=2;s=FT101.PV' or 'nsu=urn:site:dcs;i=1001', "
            "or as a path like '/Boiler/FT101/PV'; `advisor browse` lists them"
        )
    return text


def split_node_id(text: str) -> tuple[int | str, str]:
    """A checked node id's namespace, as index or URI, and its identifier in one spelling."""
    namespace: int | str = 0
    if text.startswith("ns"):
        prefix, _, text = text.partition(";")
        kind, _, value = prefix.partition("=")
        namespace = int(value) if kind == "ns" else unquote(value)
    if text.startswith("i="):
        return namespace, f"i={int(text[2:])}"
    return namespace, text.lower() if text.startswith("g=") else text


def is_path(text: str) -> bool:
    return text.startswith("/")


def split_path(path: str) -> list[str]:
    """The browse names below the Objects folder."""
    return [re.sub(r"&([/&])", r"\1", step) for step in _STEP.findall(path)]


def join_path(names: Iterable[str]) -> str:
    return "".join("/" + re.sub(r"/|&(?=[/&]|\Z)", r"&\g<0>", name) for name in names)


def _is_whole_path(text: str) -> bool:
    steps = _STEP.findall(text)
    return len(steps) <= _DEEPEST and "".join(f"/{step}" for step in steps) == text
