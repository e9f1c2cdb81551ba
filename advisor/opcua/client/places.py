"""Where a node stands in the server's tree: found from its path, or from its id, and watched for a move."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from advisor.config.addresses import join_path, split_path
from advisor.errors import suggest
from advisor.opcua.client.internals import UaStatusCodeError
from advisor.opcua.client.references import HIERARCHICAL, OBJECTS, neighbours, target
from advisor.opcua.client.session import Session
from advisor.opcua.stack import content, node_id, printable

_DEEPEST = 20
_PATHS_A_CHECK = 100  # following a path costs a server far more than a read, so many take turns


@dataclass(frozen=True)
class Place:
    node: ua.NodeId
    steps: tuple[ua.QualifiedName, ...]  # down to the node
    is_rooted: bool = True  # they start at the Objects folder. Some servers do not tell a node's parents

    @property
    def names(self) -> list[str]:
        """The Objects folder is the empty name."""
        return [""] * self.is_rooted + [step.Name or "?" for step in self.steps]


async def descend(session: Session, paths: Sequence[str]) -> dict[str, Place | str]:
    """Each browse path's place, or why it has none."""
    found: dict[str, Place | str] = dict.fromkeys(paths, Place(OBJECTS, ()))
    names = {path: split_path(path) for path in paths}
    for depth in range(max(map(len, names.values()), default=0)):
        going = {path: at for path, at in found.items() if isinstance(at, Place) and depth < len(names[path])}
        folders = list({at.node for at in going.values()})
        children = dict(zip(folders, await neighbours(session, folders), strict=True))
        for path, at in going.items():
            name, below = names[path][depth], children[at.node]
            matches, folder = below.named(name), join_path(names[path][:depth]) or "the Objects folder"
            if below.fault:
                found[path] = f"the server answered {below.fault} for {folder}"
            elif len(matches) == 1:
                found[path] = Place(target(matches[0]), (*at.steps, matches[0].BrowseName))
            elif matches:
                found[path] = f"{folder} holds several named '{name}', so give its node id"
            else:
                known = [join_path([printable(each.BrowseName.Name)])[1:] for each in below.references[:1000]]
                found[path] = f"{folder} holds no '{name}'. {suggest(name, known)}".rstrip(". ")
    return found


async def climb(session: Session, expected: Mapping[ua.NodeId, Sequence[str]]) -> dict[ua.NodeId, Place]:
    """The place of each node that exists. Of several parents, the one with the expected name is taken."""
    own = map(content, await session.read(list(expected), AttributeIds.BrowseName))
    steps = {node: [name] for node, name in zip(expected, own, strict=True) if name is not None}
    reached = {node: node for node in steps}
    rooted = set()
    for depth in range(2, _DEEPEST):
        tops = list(set(reached.values()))
        parents = dict(zip(tops, await neighbours(session, tops, upward=True), strict=True))
        for node, top in list(reached.items()):
            wanted = expected[node][-depth] if depth <= len(expected[node]) else ""
            named = {
                "" if target(each) == OBJECTS else each.BrowseName.Name or "?": each
                for each in reversed(parents[top].references)
            }
            parent = named.get(wanted) or next(iter(parents[top].references), None)
            if parent is None or target(parent) == OBJECTS:
                del reached[node]
                rooted |= set() if parent is None else {node}
            else:
                steps[node].insert(0, parent.BrowseName)
                reached[node] = target(parent)
    return {node: Place(node, tuple(steps[node]), node in rooted) for node in steps}


class Watch:
    """Tells whether nodes still stand where they stood. A name is not enough: many are called PV."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._with_path: deque[Place] = deque()
        self._without: list[Place] = []
        session.batches["translate"].size = min(session.batches["translate"].size, _PATHS_A_CHECK)

    @property
    def by_name_only(self) -> dict[ua.NodeId, list[str]]:
        """The nodes whose path the server did not follow to them, with that path."""
        return {place.node: place.names for place in self._without}

    async def start(self, places: Sequence[Place]) -> None:
        rooted = [place for place in places if place.is_rooted]
        leads_there = await self._lead_there(rooted)
        self._with_path = deque(place for place, leads in zip(rooted, leads_there, strict=True) if leads)
        followed = {place.node for place in self._with_path}
        self._without = [place for place in places if place.node not in followed]

    async def is_unmoved(self) -> bool:
        self._with_path.rotate(_PATHS_A_CHECK)
        in_turn = list(self._with_path)
        by_path, by_name = in_turn[:_PATHS_A_CHECK], in_turn[_PATHS_A_CHECK:] + self._without
        names = await self._session.read([place.node for place in by_name], AttributeIds.BrowseName)
        same_names = list(map(content, names)) == [place.steps[-1] for place in by_name]
        return same_names and all(await self._lead_there(by_path))

    async def _lead_there(self, places: Sequence[Place]) -> list[bool]:
        async def request(part: list[Place]) -> list[bool]:
            results = await self._session.services.translate_browsepaths_to_nodeids(list(map(_path_to, part)))
            ends = [[each.TargetId for each in result.Targets or []] for result in results]
            return [
                place.node in [node_id(end.Identifier, end.NamespaceIndex) for end in found]
                for place, found in zip(part, ends, strict=True)
            ]

        try:
            return await self._session.batches["translate"].send(places, request, lambda _: False)
        except (
            UaStatusCodeError
        ):  # a small server may lack the service; a lost session shows at the next read
            return [False] * len(places)


def _path_to(place: Place) -> ua.BrowsePath:
    is_inverse: Any = False
    with_subtypes: Any = True
    steps = [ua.RelativePathElement(HIERARCHICAL, is_inverse, with_subtypes, name) for name in place.steps]
    return ua.BrowsePath(OBJECTS, ua.RelativePath(steps))
