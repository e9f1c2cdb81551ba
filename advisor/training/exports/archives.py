"""The files to read, whether each stands alone or is packed in a zip or gzip file."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from advisor.errors import InputError

MAX_BYTES = 2_000_000_000  # of all files together, once unpacked
MAX_MEMBERS = 5000

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet"}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)


@dataclass(frozen=True)
class File:
    path: Path  # as the user gave it
    label: str  # for messages
    name: str  # with no folder or suffix
    size: int  # unpacked
    opener: Callable[[], AbstractContextManager[Any]]
    packing: str = ""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _explained(self.label), self.opener() as stream:
            yield stream


def list_files(paths: Sequence[Path]) -> list[File]:
    """Nothing is unpacked onto the disk, and too much data is refused before any is parsed."""
    files, room = [], MAX_BYTES
    for path in paths:
        with _explained(str(path)):
            found = _files_in(path, room)
        files += found
        if (room := room - sum(file.size for file in found)) < 0:
            raise InputError(
                f"{path}: this makes too much data: the limit is {MAX_BYTES / 1e9:g} GB in all, unpacked. "
                "Export a shorter period, fewer tags, or at a longer interval."
            )
    return files


def _files_in(path: Path, room: int) -> list[File]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is not a file. Name each export, as in {path / '*.csv'}.")
    with path.open("rb") as stream:
        start = stream.read(4)
    if start.startswith(b"\x1f\x8b"):
        name = _name(path.name.removesuffix(".gz").removesuffix(".GZ"))
        return [File(path, str(path), name, _unpacked_size(path, room), partial(gzip.open, path), "gzip")]
    if start in (b"PK\x03\x04", b"PK\x05\x06"):
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        if not _WORKBOOK_PARTS & {member.filename for member in members}:
            return _members(path, members)
        size = sum(member.file_size for member in members)
    return [File(path, str(path), _name(path.name), size, partial(path.open, "rb"))]


def _members(path: Path, members: list[zipfile.ZipInfo]) -> list[File]:
    files = []
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/"))
        if inner.suffix.lower() not in _SUFFIXES or inner.name.startswith((".", "~$")):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{path}: it has a password. Unpack it first.")
        opener = partial(_open_member, path, member)
        files.append(File(path, f"{path}, {inner}", _name(inner.name), member.file_size, opener, "zip"))
    if not files:
        raise InputError(f"{path}: it holds no CSV, text, workbook or Parquet file. Unpack it, and look.")
    if len(files) > MAX_MEMBERS:
        raise InputError(f"{path}: a zip file holds at most {MAX_MEMBERS:,} exports. Pack fewer.")
    return files


@contextmanager
def _open_member(path: Path, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def _unpacked_size(path: Path, room: int) -> int:
    """Counted up to just past `room`, since a gzip file states its size only modulo 4 GB."""
    size = 0
    with gzip.open(path) as stream:
        while size <= room and (block := stream.read(1 << 22)):
            size += len(block)
    return size


def _name(file_name: str) -> str:
    path = PurePosixPath(file_name)
    return path.stem if path.suffix.lower() in _SUFFIXES else file_name


@contextmanager
def _explained(label: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{label}: damaged, or packed in another way ({error}). Copy it again, or unpack it."
        ) from None
    except OSError as error:
        raise InputError(f"{label}: cannot read it: {error.strerror or error}. Correct the path.") from None
