"""Keeps what is slow to make in one folder under the system's temporary one, for all of a user's checkouts.

An entry's name holds a hash of all that it depends on, so none goes stale. The folder can be deleted
whenever no benchmark is running.
"""

import fcntl
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.closed_loop.process import Columns


@cache
def folder() -> Path:
    path = Path(tempfile.gettempdir(), f"advisor-benchmarks-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    if path.lstat().st_uid != os.getuid():  # compiled code is loaded from it
        raise SystemExit(f"{path} belongs to another user. Set TMPDIR to a folder of your own.")
    return path


def digest(*parts: object) -> str:
    """A path stands for the contents of its file, and anything else for its `repr`."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.read_bytes() if isinstance(part, Path) else repr(part).encode())
    return hashed.hexdigest()[:12]


def cached_folder(name: str, depends_on: tuple[object, ...], fill: Callable[[Path], object]) -> Path:
    """`fill` writes the entry's files into an empty folder. Processes that want the same entry wait."""
    entry = folder() / f"{name}-{digest(*depends_on)}"
    if entry.exists():
        return entry
    with (folder() / f".{entry.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not entry.exists():
            unfinished = folder() / f".{entry.name}"
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir()
            fill(unfinished)
            unfinished.rename(entry)
    return entry


def cached_arrays(name: str, depends_on: tuple[object, ...], make: Callable[[], Columns]) -> Columns:
    entry = cached_folder(name, depends_on, lambda empty: np.savez(empty / "arrays.npz", **make()))
    with np.load(entry / "arrays.npz") as arrays:
        return dict(arrays)


@cache
def compiled(source: Path) -> ModuleType:
    """Imports a copy of a numba module. Numba caches by path, so each checkout would compile its own."""
    entry = cached_folder(source.stem, (source,), lambda empty: shutil.copy(source, empty))
    spec = importlib.util.spec_from_file_location(source.stem, entry / source.name)
    sys.modules[source.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
