"""Finds the encoding of a text file from its first bytes."""

import codecs
import re
from collections.abc import Iterable

import chardet

from advisor.training.exports.names import plain

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950, 874, 850)]
CODE_PAGES += ["gb18030"]  # which includes GBK and cp936
_UNIT_SIGNS = re.compile(r"[°º±µ]|(?<=m)[²³]")


def encoding_of(start: bytes, expected: Iterable[str]) -> str:
    """`expected` are texts that the config looks for in the file."""
    for mark, encoding in _BOMS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, [plain(text) for text in expected if not text.isascii()])
    return "utf-8"


def _code_page(start: bytes, expected: list[str]) -> str:
    """The one that spells the config's names, or else the one whose letters look most like a language."""
    # Numbers are the same in every code page, and would only drown the few words.
    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\t\r\n,;]", start) if not word.isascii()))
    texts = {page: plain(words.decode(page, "replace")) for page in CODE_PAGES if expected}
    spelt = {page: sum(_is_spelt(name, text) for name in expected) for page, text in texts.items()}
    pages = [page for page in CODE_PAGES if spelt.get(page, 0) == max(spelt.values(), default=0)]
    if len(pages) == 1 or _UNIT_SIGNS.sub("", words.decode("cp1252", "replace")).isascii():
        return pages[0]
    guess = chardet.detect(words, include_encodings=pages, compat_names=False, no_match_encoding=pages[0])
    name = codecs.lookup(guess["encoding"] or pages[0]).name
    return "cp950" if name.startswith("big5") else name if name in pages else pages[0]


def _is_spelt(name: str, text: str) -> bool:
    return all(word.strip() in text for word in re.split("[,;]", name) if not word.isascii())
