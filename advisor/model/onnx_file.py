"""An ONNX file and the weights stored beside it, as they were at the moment of reading."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory

MAX_BYTES = 500_000_000
# A tensor names the file of its weights in a protobuf pair: the key "location", then the name's length.
_LOCATION = re.compile(rb"\n\x08location\x12([\x01-\x7f]|[\x80-\xff][\x01-\x7f])")


class UnusableModel(Exception):
    """Says what is wrong with the file, and the cure."""


@dataclass(frozen=True)
class OnnxFile:
    content: bytes
    weights: dict[str, bytes]  # by file name; PyTorch keeps them in a second file by default

    @classmethod
    def read(cls, path: Path) -> "OnnxFile":
        """Raises OSError or UnusableModel."""
        if path.stat().st_size > MAX_BYTES:
            raise UnusableModel(f"a model is at most {MAX_BYTES // 10**6} MB. Export a smaller one")
        if not path.is_file():
            raise UnusableModel("this is not a file. Give the path of an .onnx file")
        content = path.read_bytes()
        beside = {name: path.parent / name for name in sorted({f"{path.name}.data", *_locations(content)})}
        return cls(content, {name: file.read_bytes() for name, file in beside.items() if file.is_file()})

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(self.content)
        for weights in self.weights.values():
            digest.update(weights)
        return digest.hexdigest()

    @contextmanager
    def private_weights(self) -> Iterator[str]:
        """A folder with a copy of the weights, for as long as it takes to load them.

        ONNX Runtime maps such files into memory. Given the user's own, the live model would change with
        them, and a half-copied one would kill the process.
        """
        if not self.weights:
            yield os.devnull
            return
        try:
            with TemporaryDirectory(prefix="advisor-", ignore_cleanup_errors=True) as folder:
                for name, weights in self.weights.items():
                    Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(folder, name).write_bytes(weights)
                yield folder
        except OSError as error:
            raise UnusableModel(
                f"cannot copy its weights to a temporary folder: {error.strerror}. Set TMPDIR to a folder "
                "with room, or export it as one file"
            ) from None


def _locations(content: bytes) -> Iterator[str]:
    """The files of weights that the graph names, within its own folder."""
    for match in _LOCATION.finditer(content):
        length = sum((byte & 0x7F) << (7 * at) for at, byte in enumerate(match[1]))
        name = content[match.end() : match.end() + length].decode(errors="replace")
        if not PurePath(name).anchor and ".." not in PurePath(name).parts:
            yield name
