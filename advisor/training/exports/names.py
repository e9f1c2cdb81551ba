"""Finds the config's tags among the names that an export uses."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from advisor.config.tags import Tag

_DECORATION = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[ ._]valuey?$")  # a unit, or WinCC's "ValueY"
_FOLDERS = re.compile(r"^.*[\\/\]]")


def plain(text: str) -> str:
    """The same for every case, spacing and Unicode spelling of a name."""
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().replace("_", " ").split()).strip("#'\" ")


class Names:
    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self.tags = tags
        self.wanted = {name: tag.column or name for name, tag in tags.items()}
        self._exact: dict[str, list[str]] = {}
        self._plain: dict[str, list[str]] = {}
        self._other: dict[str, list[str]] = {}
        for name, column in self.wanted.items():
            self._exact.setdefault(column, []).append(name)
            self._plain.setdefault(plain(column), []).append(name)
            identifier = re.search(r"(?:^|;)s=(.+)", tags[name].node or "")
            for alias in {name, identifier[1] if identifier else name}:
                self._other.setdefault(plain(alias), []).append(name)

    def match(self, text: str) -> tuple[int, list[str]]:
        """The tags that the text names, and how loosely: 0 is letter for letter."""
        if text in self._exact:
            return 0, self._exact[text]
        spelling = plain(text[:300])
        bare = _DECORATION.sub("", spelling)
        for looseness, form in enumerate((spelling, bare, _FOLDERS.sub("", bare))):
            for rank, table in enumerate((self._plain, self._other), start=1):
                # Tags that differ only in case are told apart by nothing looser than case.
                if form in table and len({self.wanted[name] for name in table[form]}) == 1:
                    return 2 * looseness + rank, table[form]
        return 0, []

    def find(self, texts: Iterable[tuple[int, str]]) -> dict[str, list[int]]:
        """For each tag that is named, the places that name it best."""
        found: dict[str, dict[int, set[int]]] = {}
        for place, text in texts:
            looseness, names = self.match(text)
            for name in names:
                found.setdefault(name, {}).setdefault(looseness, set()).add(place)
        return {name: sorted(places[min(places)]) for name, places in found.items()}
