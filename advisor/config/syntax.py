"""The text of an expression as a tree, and the names and quoted words in it."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress

MAX_LENGTH = 2000
UNREADABLE = (SyntaxError, RecursionError, MemoryError, OverflowError)

_QUOTED = re.compile(r"""('[^']*'|"[^"]*")""")
_QUOTED_OR_NAME = re.compile(rf"{_QUOTED.pattern}|(?<![\w.])(?!(?:and|or|not)\b)[A-Za-z_]\w*")
# What a word processor, or a keyboard set to full width, makes of what was typed.
_CURLY_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_TYPESET_SIGNS = str.maketrans("\u2013\u2014\u2212\u00d7", "---*") | {
    0xFEE0 + code: code for code in range(33, 127)
}


def parse(text: str) -> ast.expr:
    """Each name gains a leading underscore, so that a plant may call a tag `yield` or `lambda`."""

    def spelt(found: re.Match[str]) -> str:
        return repr(found[1][1:-1]) if found[1] else f"_{found[0]}"

    pieces = _QUOTED.split(" ".join(text.translate(_CURLY_QUOTES).split()))
    pieces[::2] = [piece.translate(_TYPESET_SIGNS) for piece in pieces[::2]]
    return ast.parse(_QUOTED_OR_NAME.sub(spelt, "".join(pieces)), mode="eval").body


def name_and_word(node: ast.AST) -> tuple[str, str] | None:
    """Of a comparison such as `mode == 'AUTO'`, or with `!=`, or the other way round."""
    match node:
        case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq()], [ast.Constant(str(word))]):
            return name[1:], word
        case ast.Compare(ast.Constant(str(word)), [ast.Eq() | ast.NotEq()], [ast.Name(name)]):
            return name[1:], word
    return None


def uses_of_names(text: str) -> Iterator[tuple[str, str | None]]:
    """Each name, with the word that it is compared with, or None where it stands for a number.

    Text that cannot be read has none. Compiling it reports the fault.
    """
    with suppress(ValueError, *UNREADABLE):
        waiting: list[ast.AST] = [parse(text)] if len(text) <= MAX_LENGTH else []
        while waiting:
            node = waiting.pop()
            if compared := name_and_word(node):
                yield compared
            elif isinstance(node, ast.Name):
                yield node.id[1:], None
            else:
                waiting += node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
