"""What each numbered node was when it was first used, kept across restarts in the state folder."""

import logging
import threading
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from advisor.opcua.files import write_whole

log = logging.getLogger(__name__)

_ONE_WRITER = threading.Lock()  # each server's client adds to the same file


class KnownNode(BaseModel, frozen=True):
    names: list[str] = []  # its browse path
    namespace: str = ""  # the URI behind its ns=


class _Stored(BaseModel):
    version: Literal[1] = 1
    nodes: dict[str, KnownNode] = {}


class KnownNodes:
    """The file is read at each look-up, so deleting it needs no restart."""

    def __init__(self, state_dir: Path, *, may_write: bool) -> None:
        self.file = state_dir / "nodes.json"
        self._may_write = may_write
        self._unsaved: dict[str, KnownNode] = {}

    def load(self) -> dict[str, KnownNode]:
        return self._unsaved | (self._stored() or {})

    def add(self, nodes: dict[str, KnownNode]) -> None:
        with _ONE_WRITER:
            self._add(nodes)

    def _add(self, nodes: dict[str, KnownNode]) -> None:
        stored = self._stored()
        why = "it is damaged, or of a newer release. Delete it"
        if self._may_write and stored is not None:
            try:
                write_whole(
                    self.file,
                    _Stored(nodes=self._unsaved | stored | nodes).model_dump_json(indent=1).encode(),
                )
                self._unsaved = {}
                return
            except OSError as error:
                why = error.strerror or str(error)
        if self._may_write and not self._unsaved:
            log.warning(
                "A node that is renumbered across a restart will go unseen. Cannot write %s: %s.",
                self.file,
                why,
            )
        self._unsaved |= nodes

    def _stored(self) -> dict[str, KnownNode] | None:
        """None for a file that must be left alone."""
        try:
            return _Stored.model_validate_json(self.file.read_bytes()).nodes
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValidationError):
            return None
