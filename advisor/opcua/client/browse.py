"""Finds a server's tags, and what it says about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.config.addresses import is_path, join_path
from advisor.errors import InputError, ended
from advisor.opcua.client.places import climb, descend
from advisor.opcua.client.polling import Poller
from advisor.opcua.client.readings import type_name
from advisor.opcua.client.references import MAX_NODES, OBJECTS, is_standard, neighbours, properties, target
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import in_words
from advisor.opcua.stack import content, node_id, printable, spell, status, status_of

_PROPERTY = node_id(ObjectIds.HasProperty)


@dataclass(frozen=True)
class FoundTag:
    node: str
    path: str
    type: str
    value: str
    unit: str
    description: str


async def find_tags(
    session: Session, pattern: str = "", under: str | None = None, gaps: list[str] | None = None
) -> list[FoundTag]:
    """The variables whose node id, path or description holds the pattern, in which `*` is any text.

    Each node that the server would not list whole is added to `gaps`.
    """
    paths = await _variables_below(session, *await _root(session, under), [] if gaps is None else gaps)
    descriptions = await session.read(list(paths), AttributeIds.Description)
    wanted = f"*{pattern.lower().replace('[', '[[]')}*"
    texts = {}
    for (node, path), description in zip(paths.items(), descriptions, strict=True):
        about = getattr(content(description), "Text", None) or ""
        # The namespace's URI is left out, since it would match every tag.
        if any(fnmatchcase(text.lower(), wanted) for text in (spell(node, []), path, about)):
            texts[node] = path, about
    values = await _values(session, list(texts))
    rows = zip(texts.items(), values, await units_of(session, list(texts)), strict=True)
    return [
        FoundTag(spell(node, session.namespaces), path, type_name(value), _shown(value), unit, about)
        for (node, (path, about)), value, unit in sorted(rows, key=lambda row: row[0][1][0])
    ]


async def units_of(session: Session, nodes: Sequence[ua.NodeId]) -> list[str]:
    """Each node's EngineeringUnits; empty where it has none."""
    held = await properties(session, nodes, "EngineeringUnits")
    units = iter(await session.read([node for each in held for node in each.values()]))
    return [_unit_name(content(next(units))) if each else "" for each in held]


async def _values(session: Session, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
    """A request at a time, since a poller's time limit is for a config's tags and not a whole server's."""
    values: list[ua.DataValue] = []
    too_slow, size = ua.DataValue(StatusCode=status("BadTimeout")), session.batches["read"].size
    for start in range(0, len(nodes), size):
        part = {spell(node, []): node for node in nodes[start : start + size]}
        quick = await Poller().read(session, part)
        values += [quick.get(key, too_slow) for key in part]
    return values


async def _root(session: Session, under: str | None) -> tuple[ua.NodeId, str]:
    """With its path, which starts with / only where it is known from the Objects folder down."""
    if under is None:
        return OBJECTS, ""
    if is_path(under):
        place = (await descend(session, [under]))[under]
        if isinstance(place, str):
            raise InputError(f"--under {under}: {ended(place)}")
        return place.node, under
    try:
        root = session.resolve(under)
    except ValueError as error:
        raise InputError(f"--under {under}: {error}.") from None
    found = (await climb(session, {root: []})).get(root)
    if found is None:
        raise InputError(f"--under {under}: the server has no such node.")
    if root == OBJECTS:
        return root, ""
    return root, join_path(found.names[1:]) if found.is_rooted else "..."


async def _variables_below(
    session: Session, root: ua.NodeId, root_path: str, gaps: list[str]
) -> dict[ua.NodeId, str]:
    """With their paths. A controller's structures are variables that hold more, so those are entered too."""
    variables, seen, level = {}, {root}, {root: root_path}
    while level:
        below = {}
        for parent, children in zip(level.values(), await neighbours(session, list(level)), strict=True):
            if children.fault:
                gaps.append(printable(f"{parent or '/'} ({children.fault})", 300))
            for reference in children.references:
                node = target(reference)
                if node in seen or is_standard(node) or reference.ReferenceTypeId == _PROPERTY:
                    continue
                seen.add(node)
                below[node] = parent + join_path([reference.BrowseName.Name or "?"])
                if reference.NodeClass == ua.NodeClass.Variable:
                    variables[node] = below[node]
        if len(seen) > MAX_NODES:
            raise InputError(f"The server has over {MAX_NODES:,} nodes. Give a folder's node id in --under.")
        level = below
    return variables


def _unit_name(unit: Any) -> str:
    return unit if isinstance(unit, str) else getattr(getattr(unit, "DisplayName", None), "Text", None) or ""


def _shown(value: ua.DataValue) -> str:
    held = content(value)
    if held is None:
        return in_words(status_of(value))
    if isinstance(held, list):
        return f"{len(held)} entries"
    if isinstance(held, ua.ExtensionObject):
        return "a structure"
    return f"{held:.6g}" if isinstance(held, float) else str(held)[:30]
