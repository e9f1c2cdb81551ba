"""A node's neighbours in the server's address space."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIdNames, ObjectIds

from advisor.opcua.client.batches import TOO_LARGE
from advisor.opcua.client.faults import code_of
from advisor.opcua.client.internals import UaStatusCodeError
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import name_of
from advisor.opcua.stack import node_id

MAX_NODES = 200_000
OBJECTS = node_id(ObjectIds.ObjectsFolder)
HIERARCHICAL = node_id(ObjectIds.HierarchicalReferences)
_NOT_FOR_US = {"BadServiceUnsupported", "BadNotSupported", "BadNotImplemented", "BadUserAccessDenied"}
_MOST_EMPTY_PAGES = 10  # in a row, or a server that never ends a list would be asked for ever
_PAGES = (
    0,
    100,
    10,
)  # references in one answer: as many as the server likes, then fewer if that is too large


@dataclass
class Neighbours:
    references: list[ua.ReferenceDescription] = field(default_factory=list)
    fault: str = ""  # the status that cut the list short

    def named(self, name: str) -> list[ua.ReferenceDescription]:
        return list(self._by_name.get(name, {}).values())

    @cached_property
    def _by_name(self) -> dict[str | None, dict[ua.NodeId, ua.ReferenceDescription]]:
        found: dict[str | None, dict[ua.NodeId, ua.ReferenceDescription]] = {}
        for each in self.references:
            found.setdefault(each.BrowseName.Name, {})[target(each)] = each
        return found


def target(reference: ua.ReferenceDescription) -> ua.NodeId:
    return node_id(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


def is_standard(node: ua.NodeId) -> bool:
    """Whether OPC UA itself defines it. Some servers put a site's tags in namespace 0 too."""
    return node.NamespaceIndex == 0 and node.Identifier in ObjectIdNames


async def neighbours(
    session: Session, nodes: Sequence[ua.NodeId], *, upward: bool = False, by: ua.NodeId = HIERARCHICAL
) -> list[Neighbours]:
    """Each node's children, or its parents."""
    direction = ua.BrowseDirection.Inverse if upward else ua.BrowseDirection.Forward
    classes: Any = ua.NodeClass.Object | ua.NodeClass.Variable | ua.NodeClass.DataType

    async def ask(some: Sequence[ua.NodeId], page: Any) -> list[Neighbours]:
        async def request(part: list[ua.NodeId]) -> list[Neighbours]:
            wanted = ua.BrowseParameters(RequestedMaxReferencesPerNode=page)
            wanted.View.Timestamp = ua.get_win_epoch()
            everything: Any = ua.BrowseResultMask.All
            wanted.NodesToBrowse = [
                ua.BrowseDescription(node, direction, by, True, classes, everything) for node in part
            ]
            try:
                return [await _to_the_end(session, each) for each in await session.services.browse(wanted)]
            except UaStatusCodeError as error:
                if code_of(error) not in _NOT_FOR_US:
                    raise
                return [Neighbours(fault=code_of(error)) for _ in part]

        return await session.batches["browse"].send(
            some, request, lambda code: Neighbours(fault=name_of(code))
        )

    found = await ask(nodes, _PAGES[0])
    for index, node in enumerate(nodes):
        # A server holds few long answers open at once. The others are asked for again, alone.
        if found[index].fault == "BadNoContinuationPoints":
            (found[index],) = await ask([node], _PAGES[0])
        for page in _PAGES[1:]:
            if found[index].fault in TOO_LARGE:
                (found[index],) = await ask([node], page)
    return found


async def properties(session: Session, nodes: Sequence[ua.NodeId], *names: str) -> list[dict[str, ua.NodeId]]:
    """Those of these properties that each node has."""
    return [
        {name: target(each) for name in names for each in below.named(name)}
        for below in await neighbours(session, nodes)
    ]


async def _to_the_end(session: Session, result: ua.BrowseResult) -> Neighbours:
    references = list(result.References or [])
    empty_pages = 0
    while result.ContinuationPoint and len(references) <= MAX_NODES:
        empty_pages = 0 if result.References else empty_pages + 1
        if empty_pages > _MOST_EMPTY_PAGES:
            await session.services.browse_next(ua.BrowseNextParameters(True, [result.ContinuationPoint]))
            return Neighbours(references, "BadNoData")
        (result,) = await session.services.browse_next(
            ua.BrowseNextParameters(False, [result.ContinuationPoint])
        )
        references += result.References or []
    return Neighbours(references, "" if result.StatusCode.is_good() else name_of(result.StatusCode))
