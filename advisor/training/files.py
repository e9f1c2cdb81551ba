"""Writes results without ever losing a file that was there."""

import itertools
import os
import shutil
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from advisor.errors import AdvisorError, InputError


def check_writable(targets: Iterable[Path], sources: Iterable[Path], *, force: bool) -> None:
    """Refuse before the work starts what could not be saved after it."""
    protected = {source.resolve() for source in sources}
    for target in targets:
        if target.resolve() in protected:
            raise InputError(f"{target} is one of the files to read. Choose another name with --out.")
        if os.path.isdir(target):  # noqa: PTH112  Path.is_dir raises on a name that is too long
            raise InputError(f"{target} is a folder. Give a file's name with --out.")
        if os.path.lexists(target) and not force:
            raise InputError(
                f"{target} exists. Add --force to replace it, or choose another name with --out."
            )
        folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{target}: cannot write in {folder}. Choose another place with --out.")


def report_beside(command: str, target: Path, sources: Iterable[Path], *, force: bool) -> Path:
    """Where its report goes. The same command's earlier report is replaced, but no other file."""
    report = target.with_name(f"{target.stem}-report.html")
    try:
        with report.open("rb") as file:
            is_ours = f'<meta name="generator" content="advisor {command}">'.encode() in file.read(500)
    except OSError:
        is_ours = False
    check_writable([report], sources, force=force or is_ours)
    return report


def write_whole(target: Path, content: bytes) -> None:
    """A daemon that watches the file sees the old one or the new one, never a part."""
    partial = target.with_name(f".advisor-{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise AdvisorError(f"cannot write {target}: {error.strerror}.") from None


def keep_copy(file: Path) -> Path | None:
    """Beside it, named for the time at which it was superseded. None where there is no such file."""
    stem = f"{file.stem}-until-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (file.with_stem(f"{stem}-{number}" if number else stem) for number in itertools.count())
    copy = next(name for name in names if not os.path.lexists(name))
    try:
        write_whole(copy, file.read_bytes())
        shutil.copymode(file, copy)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise AdvisorError(f"cannot keep a copy of {file}: {error.strerror}.") from None
    return copy
