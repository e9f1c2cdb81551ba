"""Finds a server's tags, and what it says about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from advisor.errors import InputError
from advisor.opcua.client.readings import type_name
from advisor.opcua.client.session import Session
from advisor.opcua.stack import content, node_id, spell, status_of

MAX_NODES = 200_000
_PROPERTY = node_id(ObjectIds.HasProperty)
_NO_ROOM = StatusCodes.BadNoContinuationPoints


@dataclass(frozen=True)
class FoundTag:
    node: str
    path: str
    type: str
    value: str
    unit: str
    description: str


async def find_tags(session: Session, pattern: str = "", under: str | None = None) -> list[FoundTag]:
    """The variables whose node id, path or description holds the pattern, in which `*` is any text."""
    paths = await _variables_below(session, await _root(session, under))
    descriptions = await session.read(list(paths), AttributeIds.Description)
    wanted = f"*{pattern.lower().replace('[', '[[]')}*"
    texts = {}
    for (node, path), description in zip(paths.items(), descriptions, strict=True):
        about = getattr(content(description), "Text", None) or ""
        # The namespace's URI is left out, since it would match every tag.
        if any(fnmatchcase(text.lower(), wanted) for text in (spell(node, []), path, about)):
            texts[node] = path, about
    nodes = list(texts)
    rows = zip(texts.items(), await session.read(nodes), await units_of(session, nodes), strict=True)
    return [
        FoundTag(spell(node, session.namespaces), path, type_name(value), _shown(value), unit, about)
        for (node, (path, about)), value, unit in sorted(rows, key=lambda row: row[0][1][0])
    ]


async def units_of(session: Session, nodes: Sequence[ua.NodeId]) -> list[str]:
    """Each node's EngineeringUnits; empty where it has none."""
    properties = {
        node: _local(reference.NodeId)
        for node, references in zip(nodes, await _references(session, nodes), strict=True)
        for reference in references
        if reference.BrowseName.Name == "EngineeringUnits"
    }
    units = dict(zip(properties, map(content, await session.read(list(properties.values()))), strict=True))
    return [_unit_name(units.get(node)) for node in nodes]


async def _root(session: Session, under: str | None) -> ua.NodeId:
    if under is None:
        return node_id(ObjectIds.ObjectsFolder)
    try:
        root = session.resolve(under)
    except ValueError as error:
        raise InputError(f"--under {under}: {error}.") from None
    if content((await session.read([root], AttributeIds.NodeClass))[0]) is None:
        raise InputError(f"--under {under}: the server has no such node.")
    return root


async def _variables_below(session: Session, root: ua.NodeId) -> dict[ua.NodeId, str]:
    """With their paths. A controller's structures are variables that hold more, so those are entered too."""
    variables, seen, level = {}, {root}, {root: ""}
    while level:
        below = {}
        for parent, references in zip(level.values(), await _references(session, list(level)), strict=True):
            for reference in references:
                node = _local(reference.NodeId)
                if node in seen or node.NamespaceIndex == 0 or reference.ReferenceTypeId == _PROPERTY:
                    continue
                seen.add(node)
                below[node] = f"{parent}/{reference.BrowseName.Name}".lstrip("/")
                if reference.NodeClass == ua.NodeClass.Variable:
                    variables[node] = below[node]
        if len(seen) > MAX_NODES:
            raise InputError(f"The server has over {MAX_NODES:,} nodes. Give a folder's node id in --under.")
        level = below
    return variables


async def _references(session: Session, nodes: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    async def send(part: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        request = ua.BrowseParameters(NodesToBrowse=[_children_of(node) for node in part])
        request.View.Timestamp = ua.get_win_epoch()
        results = await session.services.browse(request)
        found = [await _to_the_end(session, result) for result in results]
        # A server holds few long answers open at once. The others are asked for again, alone.
        for index, result in enumerate(results):
            if result.StatusCode.value == _NO_ROOM and len(part) > 1:
                found[index] = (await send([part[index]]))[0]
        return found

    return await session.in_batches("browse", nodes, send)


async def _to_the_end(session: Session, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
    references = list(result.References or [])
    while result.ContinuationPoint and len(references) <= MAX_NODES:
        result = (
            await session.services.browse_next(ua.BrowseNextParameters(False, [result.ContinuationPoint]))
        )[0]
        references += result.References or []
    return references


def _children_of(node: ua.NodeId) -> ua.BrowseDescription:
    kinds = ua.NodeClass.Object | ua.NodeClass.Variable
    hierarchical = node_id(ObjectIds.HierarchicalReferences)
    return ua.BrowseDescription(
        node, ua.BrowseDirection.Forward, hierarchical, True, kinds, ua.BrowseResultMask.All
    )


def _local(expanded: ua.NodeId) -> ua.NodeId:
    return node_id(expanded.Identifier, expanded.NamespaceIndex)


def _unit_name(unit: Any) -> str:
    return unit if isinstance(unit, str) else getattr(getattr(unit, "DisplayName", None), "Text", None) or ""


def _shown(value: ua.DataValue) -> str:
    held = content(value)
    if held is None:
        return status_of(value).name
    if isinstance(held, list):
        return f"{len(held)} entries"
    return f"{held:.6g}" if isinstance(held, float) else str(held)[:30]
