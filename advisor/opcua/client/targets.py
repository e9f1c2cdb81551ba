"""The plant's tags that write-back writes to, and how a value is cast to the type of each."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua import VariantType
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.config import Config
from advisor.opcua.client.locator import Locator
from advisor.opcua.client.reader import TagReader
from advisor.opcua.client.references import neighbours, properties, target
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import in_words
from advisor.opcua.stack import content, node_id, status_of
from advisor.opcua.values import may_be_blank

_INTEGERS = {
    VariantType.SByte: range(-(2**7), 2**7),
    VariantType.Byte: range(2**8),
    VariantType.Int16: range(-(2**15), 2**15),
    VariantType.UInt16: range(2**16),
    VariantType.Int32: range(-(2**31), 2**31),
    VariantType.UInt32: range(2**32),
    VariantType.Int64: range(-(2**63), 2**63),
    VariantType.UInt64: range(2**64),
}
_FLOATS = {VariantType.Float: 3.4028234e38, VariantType.Double: math.inf}
_WRITABLE = {*_INTEGERS, *_FLOATS, VariantType.Boolean, VariantType.String, VariantType.DateTime}
_COUNTERS = {
    "heartbeat",
    "values.Heartbeat",
    "values.Cycle",
    "values.TargetId",
    "values.Move.Id",
    "values.LastMove.Id",
}
# For control systems without text tags. Health has the numbers of OPC UA's DeviceHealthEnumeration.
CODES = {
    "values.Status": ["withheld", "stay", "move"],
    "values.Health": ["normal", "failure", "function_check", "out_of_specification", "maintenance_required"],
    "values.Move.Purpose": ["", "gain", "recover", "test", "return"],
    "values.Move.State": ["", "offered", "entering", "settling"],
    "values.LastMove.Ended": ["", "judged", "declined", "withdrawn"],
    "values.LastMove.Followed": ["", "yes", "partly", "no"],
    "values.LastMove.Then": ["", "finish", "go_back"],
}
_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)  # OPC UA's null DateTime
_MAX_TEXT_BYTES = 254  # an S7 string


@dataclass(frozen=True)
class Target:
    key: str  # in the [write_back] table
    text: str  # its node id, as the config has it
    node: ua.NodeId = field(default_factory=ua.NodeId)
    type: VariantType = VariantType.Null
    length: int | None = None  # None for a scalar, and 0 for an array of any length
    is_writable: bool = True
    fault: str = ""
    text_bytes: int = _MAX_TEXT_BYTES

    def cast(self, value: Any) -> ua.Variant:
        """Raises ValueError where the tag cannot hold the value."""
        if self.fault:
            raise ValueError(self.fault)
        if isinstance(value, list) != (self.length is not None):
            raise ValueError("an array needs an array tag" if self.length is None else "the tag is an array")
        if not isinstance(value, list):
            return ua.Variant(self._scalar(value), self.type)
        if self.length and len(value) > self.length:
            raise ValueError(
                f"the tag holds {self.length} entries and the front has {len(value)}; "
                "lengthen it, or lower optimizer.archive_size"
            )
        # A controller's array is written whole. Repeating the last point adds nothing to a plot.
        padded = value + value[-1:] * ((self.length or 0) - len(value))
        return ua.Variant([self._scalar(entry) for entry in padded], self.type, is_array=True)

    def may_cut(self, value: Any) -> bool:
        """A sentence may lose its end. A code, a setpoint's name, a number or a time would become another."""
        return isinstance(value, str) and self.key not in CODES and not self.key.endswith(".Setpoint")

    def _scalar(self, value: Any) -> Any:
        if self.type == VariantType.String:
            text = value.isoformat() if isinstance(value, datetime) else "" if value is None else str(value)
            cut = text.encode()[: self.text_bytes].decode(errors="ignore")
            if cut != text and not self.may_cut(value):
                raise ValueError(f"the tag holds {self.text_bytes} bytes, too few for {text!r}; lengthen it")
            return cut
        if value is None and self.type not in _FLOATS and may_be_blank(self.key):
            value = _NO_TIME if self.type == VariantType.DateTime else 0
        if self.type == VariantType.DateTime and isinstance(value, datetime):
            return value
        if isinstance(value, datetime):
            if self.type == VariantType.Float:
                raise ValueError("a tag of type Float cannot hold a time to the second")
            value = value.timestamp()
        if self.key in CODES:
            value = CODES[self.key].index(value)
        if self.key in _COUNTERS:
            value %= self._count_limit()
        if self.type in _FLOATS and value is None:
            return math.nan
        if isinstance(value, int | float):
            if self.type in _FLOATS and abs(value) <= _FLOATS[self.type]:
                return float(value)
            if self.type in _INTEGERS and round(value) in _INTEGERS[self.type]:
                return round(value)
            if self.type == VariantType.Boolean and isinstance(value, int) and value in (0, 1):
                return bool(value)
        shown = "text" if isinstance(value, str) else "an absent value" if value is None else value
        raise ValueError(f"a tag of type {self.type.name} cannot hold {shown}")

    def _count_limit(self) -> int:
        """A counter wraps where its tag can no longer show a step of one."""
        if self.type in _INTEGERS:
            return _INTEGERS[self.type].stop
        return {VariantType.Boolean: 2, VariantType.Float: 2**24}.get(self.type, 2**32)


class Targets:
    """The tags of [write_back] on one session."""

    def __init__(self, config: Config, reader: TagReader) -> None:
        assert config.write_back is not None
        self.reader = reader
        self._config = config
        self._wanted = config.write_back.targets
        self._locator = Locator(reader.session, self._wanted, reader.memory.known)
        self._targets: dict[str, Target] = {}
        self._read: dict[str, ua.NodeId] = {}

    async def current(self) -> dict[str, Target]:
        """Ask before each write: a download may have given a display tag's number to a live setpoint."""
        if (
            not self._targets
            or self._read != self.reader.locator.nodes
            or self._locator.is_due
            or not await self._locator.is_current()
        ):
            await self._locator.look_up()
            self._read = self.reader.locator.nodes
            faults, taken = dict(self._locator.faults), await self._nodes_read()
            for key, node in self._locator.nodes.items():
                if (owner := taken.setdefault(node, f"also write_back.{key}")) != f"also write_back.{key}":
                    faults[key] = f"it is {owner}. Map it to a display tag of its own"
            nodes = {key: node for key, node in self._locator.nodes.items() if key not in faults}
            usable = await _described(self.reader.session, nodes, self._wanted)
            self._targets = {
                key: usable.get(key) or Target(key, text, fault=faults[key])
                for key, text in self._wanted.items()
            }
        return self._targets

    async def _nodes_read(self) -> dict[ua.NodeId, str]:
        """With the parts of them that are read, since a field or an element may be a node too."""
        session = self.reader.session
        owners: dict[ua.NodeId, str] = {}
        for name, node in self._read.items():
            tag = self._config.tags[name]
            steps = [
                *(tag.field.split(".") if tag.field else []),
                *([] if tag.index is None else [str(tag.index)]),
            ]
            level = [node]
            while level:
                owners |= dict.fromkeys(level, f"the tag '{name}', which the advisor reads")
                below = [
                    each
                    for found in await neighbours(session, level if steps else [])
                    for each in found.references
                ]
                level = [
                    target(each) for each in below if _part_name(each) in steps and target(each) not in owners
                ]
        return owners


def _part_name(reference: ua.ReferenceDescription) -> str:
    """Servers call an element 3, [3] or Flows[3]."""
    return (reference.BrowseName.Name or "").rpartition("[")[2].rstrip("]")


async def _described(
    session: Session, nodes: dict[str, ua.NodeId], wanted: dict[str, str]
) -> dict[str, Target]:
    """The type and shape of each tag, since servers refuse a value of any other."""
    targets = {}
    names = ("DataType", "ValueRank", "ArrayDimensions", "UserAccessLevel", "Value")
    columns = [await session.read(list(nodes.values()), AttributeIds[name]) for name in names]
    text_bytes = await _text_bytes(session, nodes)
    for key, data_type, rank, dimensions, access, value in zip(nodes, *columns, strict=True):
        kind = _variant_type(content(data_type), value)
        fault = ""
        if not status_of(data_type).is_good():
            fault = f"the server answered {in_words(status_of(data_type))}"
        elif kind not in _WRITABLE:
            fault = "its type is not a number, a Boolean, a String or a DateTime"
        is_array = isinstance(content(value), list) or (content(rank) is not None and content(rank) >= 0)
        # Some servers leave the rank at "any"; the front's arrays are then written as arrays.
        is_array |= content(rank) in (-2, -3) and key.startswith(
            ("values.Front.Setpoints", "values.Front.Obj")
        )
        length = (content(dimensions) or [0])[0] if is_array else None
        is_writable = content(access) is None or bool(content(access) & ua.AccessLevel.CurrentWrite.mask)
        targets[key] = Target(key, wanted[key], nodes[key], kind, length, is_writable, fault, text_bytes[key])
    return targets


async def _text_bytes(session: Session, nodes: dict[str, ua.NodeId]) -> dict[str, int]:
    """The longest text that each tag takes, by what it and its server state."""
    stated = await properties(session, list(nodes.values()), "MaxStringLength", "MaxCharacters")
    of_server = node_id(ObjectIds.Server_ServerCapabilities_MaxStringLength)
    asked = [of_server, *(node for each in stated for node in each.values())]
    held = dict(zip(asked, map(content, await session.read(asked)), strict=True))
    limits = {node: limit for node, limit in held.items() if isinstance(limit, int) and limit > 0}
    return {
        key: min(
            _MAX_TEXT_BYTES, *(limits.get(node, _MAX_TEXT_BYTES) for node in (of_server, *each.values()))
        )
        for key, each in zip(nodes, stated, strict=True)
    }


def _variant_type(data_type: Any, value: ua.DataValue) -> VariantType:
    if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0:
        for kind in _WRITABLE:
            if kind.value == data_type.Identifier:
                return kind
    # A vendor's own type, such as REAL, travels as the built-in type of its present value.
    return value.Value.VariantType if value.Value is not None else VariantType.Null
