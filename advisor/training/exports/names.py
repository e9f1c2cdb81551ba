"""Finds the config's tags among the names that an export uses. A near miss is suggested, never taken."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from advisor.config.tags import Tag
from advisor.errors import suggest

_DECORATION = re.compile(
    r"\s*[(\[](?P<bracketed>[^()\[\]]*)[)\]]$|[ ._]valuey?$"
)  # a unit, or WinCC's "ValueY"
# In brackets, these make it another quantity, as in "air (SP)".
_QUALIFIER = re.compile(
    r"^\d+$|\b(sp|sv|op|mv|set|setpoint|soll|sollwert|target|out|output|demand|min|max|minimum|maximum|std|stdev"
    r"|limit|high|low|alarm|mode|status|quality|count|sum|total|delta|error|ratio|predicted|old|raw)\b(?<!/min)"
)
_FOLDERS = re.compile(r"^.*[\\/\]]")
_SURELY_A_PATH = re.compile(r"^[\[/]|\\|/.*/|^[^/]*$")  # where "fuel/air" may be a ratio


def plain(text: str) -> str:
    """The same for every case, spacing and Unicode spelling of a name."""
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().replace("_", " ").split()).strip("#'\" ")


class Names:
    def __init__(self, tags: Mapping[str, Tag], unread: Mapping[str, Tag] | None = None) -> None:
        """`unread` are the config's other tags, whose columns must not be taken for anything else."""
        self.tags = tags
        self.unread = {plain(tag.column or name) for name, tag in (unread or {}).items()}
        self.wanted = {name: tag.column or name for name, tag in tags.items()}
        self._exact: dict[str, list[str]] = {}
        self._plain: dict[str, list[str]] = {}
        self._other: dict[str, list[str]] = {}
        for name, column in self.wanted.items():
            self._exact.setdefault(column, []).append(name)
            self._plain.setdefault(plain(column), []).append(name)
            if _QUALIFIER.search(
                unit := plain(tags[name].unit)
            ):  # its own unit, such as min, is no qualifier
                for brackets in ("()", "[]"):
                    self._other.setdefault(f"{plain(column)} {unit.join(brackets)}", []).append(name)
            identifier = re.search(r"(?:^|;)s=(.+)", tags[name].node or "")
            for alias in {name, identifier[1] if identifier else name}:
                self._other.setdefault(plain(alias), []).append(name)

    def match(self, text: str, *, in_folders: bool = False) -> tuple[int, list[str]]:
        """The tags that the text names, and how loosely: 0 is letter for letter."""
        if text in self._exact:
            return 0, self._exact[text]
        spelling = plain(text[:300])
        bare = _DECORATION.sub(
            lambda end: end[0] if _QUALIFIER.search(end["bracketed"] or "") else "", spelling
        )
        is_path = _SURELY_A_PATH.search(bare) or (in_folders and bare.partition("/")[0] not in self._plain)
        for looseness, form in enumerate((spelling, bare, _FOLDERS.sub("", bare) if is_path else bare)):
            for rank, table in enumerate((self._plain, self._other), start=1):
                # Tags that differ only in case are told apart by nothing looser than case.
                if form in table and len({self.wanted[name] for name in table[form]}) == 1:
                    return 2 * looseness + rank, table[form]
        return 0, []

    def find(self, texts: Iterable[tuple[int, str]]) -> dict[str, list[int]]:
        """For each tag that is named, the places that name it best."""
        texts = list(texts)
        found = self._find(texts, in_folders=False)
        if any("/" in text for _, text in texts):
            # One slash marks a folder only where that is how the export names most tags.
            with_folders = self._find(texts, in_folders=True)
            if len(with_folders) > max(1, 2 * len(found)):
                return with_folders
        return found

    def _find(self, texts: list[tuple[int, str]], *, in_folders: bool) -> dict[str, list[int]]:
        found: dict[str, dict[int, set[int]]] = {}
        for place, text in texts:
            looseness, names = self.match(text, in_folders=in_folders)
            for name in names:
                found.setdefault(name, {}).setdefault(looseness, set()).add(place)
        return {name: sorted(places[min(places)]) for name, places in found.items()}


def nearest(wanted: str, offered: list[str]) -> str:
    """The cure for a name that was not found: first the names that hold all its words."""
    words = set(re.findall(r"\w+", plain(wanted)))
    holding = [
        name for name in dict.fromkeys(offered) if words and words <= set(re.findall(r"\w+", plain(name)))
    ]
    if not holding:
        return suggest(wanted, offered)
    holding.sort(key=lambda name: "/" in name)
    return f"Did you mean {' or '.join(map(repr, holding[:3]))}?"
