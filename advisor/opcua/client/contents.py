"""The part of a node's value that a tag means: an element, a field, or the name of a state."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from asyncua import ua

from advisor.config.tags import Tag
from advisor.errors import suggest
from advisor.opcua.client.data_types import DataType, DataTypes, State, States
from advisor.opcua.client.session import Session
from advisor.opcua.stack import printable


class Contents:
    """For the tags of one session. Only those with a field, or compared with text, cost it a request."""

    def __init__(self, session: Session, tags: Mapping[str, Tag]) -> None:
        self._session = session
        self._tags = tags
        self._types = DataTypes(session)
        # The tags whose meaning rests on a data type.
        self.typed = {name for name, tag in tags.items() if tag.field or tag.use.words}
        self._kinds: dict[str, DataType] = {}
        self._states: dict[str, States] = {}

    async def look_up(self, nodes: Mapping[str, ua.NodeId]) -> None:
        typed = [name for name in nodes if name in self.typed]
        self._types = DataTypes(self._session)
        self._kinds = dict(zip(typed, await self._types.of([nodes[name] for name in typed]), strict=True))
        worded = [name for name in self._kinds if not self._tags[name].field]
        own = await self._types.states_of([nodes[name] for name in worded])
        self._states = {
            name: states or self._kinds[name].states for name, states in zip(worded, own, strict=True)
        }

    async def is_current(self) -> bool:
        return await self._types.is_current()

    def pick(self, name: str, value: Any) -> Any:
        """Raises ValueError, with the cure, where the value has no such part."""
        tag = self._tags[name]
        index = tag.index
        for step in [*(tag.field.split(".") if tag.field else []), None]:
            value = value.Value if isinstance(value, ua.Variant) else value
            # The index goes to the first array on the way: one of structures, or one within a structure.
            if isinstance(value, list) or (isinstance(value, bytes) and index is not None):
                value, index = _element(list(_flat(value)), index), None
            if step is not None:
                value = self._field(name, value, step)
        if index is not None:
            raise ValueError("is not an array. Remove its `index`")
        if isinstance(value, dict | ua.ExtensionObject):
            raise ValueError("holds a structure. Say which part of it in `field`")
        if isinstance(value, int) and (states := self._states.get(name)):
            return State(int(value), states)
        return value.Text or "" if isinstance(value, ua.LocalizedText) else value

    def _field(self, name: str, value: Any, step: str) -> Any:
        if isinstance(value, ua.ExtensionObject):
            value = self._types.decode(value, self._kinds.get(name, DataType()))
        elif dataclasses.is_dataclass(value) and not isinstance(value, State):  # one of OPC UA's own
            value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        if not isinstance(value, dict):
            raise ValueError(f"is not a structure, so it has no '{step}'. Correct its `field`")
        if step not in value:
            raise ValueError(printable(f"has no field '{step}'. {suggest(step, value)}", 400).rstrip(". "))
        return value[step]


def _element(entries: list[Any], index: int | None) -> Any:
    if index is None:
        raise ValueError(f"holds an array of {len(entries)}. Say which element in `index`, from 0")
    if index >= len(entries):
        raise ValueError(f"holds an array of {len(entries)}, with no element {index}. `index` counts from 0")
    return entries[index].Value if isinstance(entries[index], ua.Variant) else entries[index]


def _flat(array: list[Any] | bytes) -> Iterator[Any]:
    """A matrix is counted row by row."""
    for entry in array:
        yield from _flat(entry) if isinstance(entry, list) else [entry]
