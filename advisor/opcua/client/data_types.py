"""The server's own data types: the fields of its structures, and the names of its enumerations.

asyncua's loader runs code that it generates from the server's names, and registers the types for the whole
process by namespace index. These are plain data, and last for one session.
"""

import copy
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import VariantType
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import unpack_uatype
from asyncua.ua.uaerrors import UaError

from advisor.opcua.client.references import neighbours, properties, target
from advisor.opcua.client.session import Session
from advisor.opcua.stack import content, node_id

_BUILT_IN = {node_id(kind.value): kind for kind in VariantType if kind.value} | {
    node_id(ObjectIds.Number): VariantType.Variant,
    node_id(ObjectIds.Integer): VariantType.Variant,
    node_id(ObjectIds.UInteger): VariantType.Variant,
    node_id(ObjectIds.Enumeration): VariantType.Int32,
}
_STATE_NAMES = ("EnumStrings", "EnumValues", "FalseState", "TrueState")
_UNIONS = (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues)
_SUBTYPED = (ua.StructureType.StructureWithSubtypedValues, ua.StructureType.UnionWithSubtypedValues)
_MOST_TYPES = 1000

States = dict[int, str]


@dataclass
class DataType:
    travels_as: VariantType | None = (
        None  # None for a structure, and for a type that the server leaves unsaid
    )
    structure: ua.StructureDefinition | None = None
    states: States = field(default_factory=dict)


@dataclass(frozen=True)
class State:
    """A value of an enumeration."""

    number: int
    names: States


class DataTypes:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._types = {node: DataType(kind) for node, kind in _BUILT_IN.items()}
        self._answers: dict[AttributeIds, dict[ua.NodeId, object]] = {}  # all that the types rest on

    async def of(self, variables: Sequence[ua.NodeId]) -> list[DataType]:
        declared = await self._read(variables, AttributeIds.DataType)
        return [await self._learn(kind) if isinstance(kind, ua.NodeId) else DataType() for kind in declared]

    async def states_of(self, nodes: Sequence[ua.NodeId]) -> list[States]:
        """The names that variables or types give their numbers; empty for one that is not enumerated."""
        held = await properties(self._session, nodes, *_STATE_NAMES)
        values = iter(await self._read([node for each in held for node in each.values()], AttributeIds.Value))
        return [_states({name: next(values) for name in each}) for each in held]

    async def _learn(self, node: ua.NodeId) -> DataType:
        """With every type that it is made of."""
        if node in self._types or len(self._types) > _MOST_TYPES:
            return self._types.get(node, DataType())
        found = self._types[node] = DataType()
        (definition,) = await self._read([node], AttributeIds.DataTypeDefinition)
        if isinstance(definition, ua.StructureDefinition):
            found.structure = definition
            for member in definition.Fields or []:
                if member.DataType.NamespaceIndex >= len(self._session.namespaces):
                    # open62541's Python binding gives an index of its own for the structure's namespace.
                    member.DataType = node_id(member.DataType.Identifier, node.NamespaceIndex)
                await self._learn(member.DataType)
            return found
        (above,) = await neighbours(self._session, [node], upward=True, by=node_id(ObjectIds.HasSubtype))
        parent = await self._learn(target(above.references[0])) if above.references else DataType()
        found.travels_as = None if parent.travels_as == VariantType.ExtensionObject else parent.travels_as
        if isinstance(definition, ua.EnumDefinition) and found.travels_as in (None, VariantType.Variant):
            found.travels_as = VariantType.Int32
        # A set of options is defined like an enumeration, but is unsigned and names bits.
        if found.travels_as == VariantType.Int32:
            listed = {each.Value: each.Name for each in getattr(definition, "Fields", None) or []}
            found.states = listed or (await self.states_of([node]))[0] or parent.states
        return found

    async def is_current(self) -> bool:
        """A download may give a tag another type, or reorder fields or states, with no sign in its value."""
        for attribute, answers in self._answers.items():
            present = await self._session.read(list(answers), attribute)
            if list(map(content, present)) != list(answers.values()):
                return False
        return True

    def decode(self, value: ua.ExtensionObject, kind: DataType) -> Any:
        """Fields by name. Raises ValueError."""
        if kind.structure is None:
            raise ValueError("holds a structure that the server does not define. Give the field's own `node`")
        data = Buffer(value.Body or b"")
        try:
            fields = self._fields(kind.structure, data)
            if not len(data):
                return fields
        except (UaError, ValueError, KeyError, IndexError, RecursionError, struct.error):
            pass
        raise ValueError("holds a structure that does not fit its definition. Give the field's own `node`")

    async def _read(self, nodes: Sequence[ua.NodeId], attribute: AttributeIds) -> list[Any]:
        answers = list(map(content, await self._session.read(nodes, attribute)))
        self._answers.setdefault(attribute, {}).update(zip(nodes, copy.deepcopy(answers), strict=True))
        return answers

    def _fields(self, structure: ua.StructureDefinition, data: Buffer) -> dict[str, Any]:
        """As OPC UA Part 6, 5.2.6 to 5.2.8, lays them out."""
        members = list(structure.Fields or [])
        if structure.StructureType in _UNIONS:
            chosen = unpack_uatype(VariantType.UInt32, data)
            members = [members[chosen - 1]] if chosen else []
        elif structure.StructureType == ua.StructureType.StructureWithOptionalFields:
            mask = unpack_uatype(VariantType.UInt32, data)
            optional = [each for each in members if each.IsOptional]
            absent = [each for bit, each in enumerate(optional) if not mask >> bit & 1]
            members = [each for each in members if each not in absent]
        fields = {}
        for member in members:
            kind = self._types[member.DataType]
            if structure.StructureType in _SUBTYPED and member.IsOptional:
                kind = DataType(VariantType.ExtensionObject if kind.structure else VariantType.Variant)
            fields[member.Name or ""] = self._member(kind, member.ValueRank, data)
        return fields

    def _member(self, kind: DataType, rank: int, data: Buffer) -> Any:
        if rank >= 1:
            count = unpack_uatype(VariantType.Int32, data)
            if rank > 1 and count > 0:
                count = math.prod(unpack_uatype(VariantType.Int32, data) for _ in range(count))
            if count > len(data):
                raise ValueError(count)
            return [self._member(kind, -1, data) for _ in range(count)]
        if kind.structure is not None:
            return self._fields(kind.structure, data)
        if kind.travels_as is None:
            raise ValueError(kind)
        value = unpack_uatype(kind.travels_as, data)
        return State(value, kind.states) if kind.states else value


def _states(held: dict[str, Any]) -> States:
    pairs = [
        (each.Value, each.DisplayName)
        for each in held.get("EnumValues") or []
        if isinstance(each, ua.EnumValueType)
    ]
    pairs += enumerate(held.get("EnumStrings") or [held.get("FalseState"), held.get("TrueState")])
    texts = {number: getattr(name, "Text", name) for number, name in pairs if name is not None}
    return {number: text for number, text in texts.items() if text and isinstance(text, str)}
