"""Finds the config's nodes on one session, and refuses one whose number has passed to another tag."""

import asyncio
import time
from collections.abc import Mapping

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from advisor.config.addresses import is_path, join_path, split_node_id
from advisor.opcua.client.known_nodes import KnownNode, KnownNodes
from advisor.opcua.client.places import Place, Watch, climb, descend
from advisor.opcua.client.references import is_standard
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import MISSING, name_of
from advisor.opcua.stack import printable, status_of

RETRY_S = 10.0  # between look-ups while a node is not found, or its path cannot be watched
_MOST_PASSES = 3


class Locator:
    """`wanted` maps a name to a node id or browse path. `look_up` puts each in `nodes` or in `faults`."""

    def __init__(self, session: Session, wanted: Mapping[str, str], known: KnownNodes) -> None:
        self.nodes: dict[str, ua.NodeId] = {}
        self.faults: dict[str, str] = {}
        self.renumbered: set[str] = set()
        self._session = session
        self._wanted = wanted
        self._known = known
        self._watch = Watch(session)
        self._looked_at = 0.0
        self._is_fresh = False

    @property
    def is_due(self) -> bool:
        return bool(self.faults or self._watch.by_name_only) and time.monotonic() - self._looked_at > RETRY_S

    async def is_current(self) -> bool:
        """False once a node has moved, or a look-up is due. Each serves one read, however long that takes."""
        is_fresh, self._is_fresh = self._is_fresh, False
        return (is_fresh or not self.is_due) and await self._watch.is_unmoved()

    async def look_up(self) -> None:
        # A path that the server does not follow may have changed meanwhile, so it must be found so twice.
        for _ in range(_MOST_PASSES):
            before = self._watch.by_name_only
            await self._find()
            if all(before.get(node) == names for node, names in self._watch.by_name_only.items()):
                break
        self._looked_at, self._is_fresh = time.monotonic(), True

    async def _find(self) -> None:
        paths = await descend(self._session, [text for text in self._wanted.values() if is_path(text)])
        places = {name: at for name, text in self._wanted.items() if isinstance(at := paths.get(text), Place)}
        nodes = {name: place.node for name, place in places.items()}
        faults = {name: why for name, text in self._wanted.items() if isinstance(why := paths.get(text), str)}
        for name in self._wanted.keys() - places.keys() - faults.keys():
            try:
                nodes[name] = self._session.resolve(self._wanted[name])
            except ValueError as error:
                faults[name] = str(error)

        known = await asyncio.to_thread(self._known.load)
        by_id = [name for name in nodes if name not in places]
        numbered = [
            name for name in by_id if isinstance(nodes[name].Identifier, int) and not is_standard(nodes[name])
        ]
        expected = {nodes[name]: known.get(self._key(name), KnownNode()).names for name in numbered}
        climbed = await climb(self._session, expected)
        places |= {name: climbed[nodes[name]] for name in numbered if nodes[name] in climbed}
        nameless = [name for name in numbered if name not in places]
        answers = await self._session.read([nodes[name] for name in nameless], AttributeIds.BrowseName)
        for name, code in zip(nameless, map(status_of, answers), strict=True):
            # A server that has never told a node's name is still read.
            if code.is_good() or name_of(code) in MISSING or expected[nodes[name]]:
                faults[name] = "BadNodeIdUnknown" if code.is_good() else name_of(code)
        present = {name: self._as_now(name, places.get(name)) for name in by_id if name not in faults}
        changes = {name: why for name, now in present.items() if (why := self._change(name, now, known))}
        news = {
            self._key(name): now
            for name, now in present.items()
            if name not in changes and _tells_more(now, known.get(self._key(name), KnownNode()))
        }
        if news:
            await asyncio.to_thread(self._known.add, news)

        await self._watch.start(list(places.values()))
        self.faults, self.renumbered = faults | changes, set(changes)
        self.nodes = {name: nodes[name] for name in self._wanted if name not in self.faults}

    def _key(self, name: str, is_backup: bool | None = None) -> str:
        """A config that is corrected gives a new key, and so starts afresh."""
        is_backup = self._session.is_backup if is_backup is None else is_backup
        server = "" if self._session.table == "plant" else f"{self._session.table} "
        return f"{server}{'backup' if is_backup else 'primary'} {name} {self._wanted[name]}"

    def _as_now(self, name: str, place: Place | None) -> KnownNode:
        index, uris = split_node_id(self._wanted[name])[0], self._session.namespaces
        uri = uris[index] if isinstance(index, int) and 0 < index < len(uris) else ""
        return KnownNode(names=place.names if place else [], namespace=uri or "")

    def _change(self, name: str, now: KnownNode, known: Mapping[str, KnownNode]) -> str | None:
        was = known.get(self._key(name))
        if was is None:
            # The two servers of a pair may name their folders apart, but not their tags.
            other = known.get(self._key(name, not self._session.is_backup), KnownNode())
            was = KnownNode(names=other.names[-1:], namespace=other.namespace)
        cure = f"Correct its `node`; if that is right as it stands, delete {self._known.file}"
        # A URI that is merely gone may have been renamed with its host.
        if was.namespace and was.namespace != now.namespace and was.namespace in self._session.namespaces:
            return printable(
                f"its namespace was {was.namespace}, and that number is now {now.namespace}. {cure}", 999
            )
        if any(old != new for old, new in zip(reversed(was.names), reversed(now.names), strict=False)):
            return printable(
                f"its node id was that of {_shown(was)}, and is now that of {_shown(now)}. {cure}", 999
            )
        return None


def _tells_more(now: KnownNode, was: KnownNode) -> bool:
    return now != was and len(now.names) >= len(was.names)


def _shown(node: KnownNode) -> str:
    return join_path(name for name in node.names if name)
