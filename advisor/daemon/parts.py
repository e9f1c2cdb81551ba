"""Stores the state so that its large arrays are written only when they change.

A long base64 string is cut into parts, each kept in the table `parts` under its digest. In the state's JSON,
`{"$parts":"DIGEST DIGEST"}` stands in its place. An array that only grows costs its last part.
"""

import re
import sqlite3
from hashlib import blake2b

_PART_CHARS = 8000  # just under two of SQLite's pages
_LONG_STRING = re.compile(r'"([A-Za-z0-9+/_=-]{500,}+)"')
_REFERENCE = re.compile(r'\{"\$parts":"([0-9a-f ]*)"\}')  # users' text cannot match: its quotes are escaped


def store_parts(db: sqlite3.Connection, text: str) -> str:
    """Makes the table hold just the parts of this JSON, and returns what is left of it."""
    parts: dict[str, str] = {}

    def reference(match: re.Match[str]) -> str:
        whole = match[1]
        pieces = [whole[at : at + _PART_CHARS] for at in range(0, len(whole), _PART_CHARS)]
        digests = [_digest(piece) for piece in pieces]
        parts.update(zip(digests, pieces, strict=True))
        return f'{{"$parts":"{" ".join(digests)}"}}'

    rest = _LONG_STRING.sub(reference, text)
    held = {digest for (digest,) in db.execute("SELECT digest FROM parts")}
    db.executemany("DELETE FROM parts WHERE digest = ?", [(digest,) for digest in held - parts.keys()])
    db.executemany("INSERT INTO parts VALUES (?, ?)", [part for part in parts.items() if part[0] not in held])
    return rest


def with_parts(db: sqlite3.Connection, text: str) -> str:
    """The JSON as it was given. A reference to a lost or spoilt part stays, so that the JSON is refused."""
    if not isinstance(text, str) or not _REFERENCE.search(text):
        return text
    sound = {_digest(str(part)): str(part) for (part,) in db.execute("SELECT text FROM parts")}

    def whole(match: re.Match[str]) -> str:
        digests = match[1].split()
        return f'"{"".join(sound[each] for each in digests)}"' if sound.keys() >= {*digests} else match[0]

    return _REFERENCE.sub(whole, text)


def _digest(part: str) -> str:
    return blake2b(part.encode(), digest_size=12).hexdigest()
