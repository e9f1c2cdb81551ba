"""Tables in plain columns. Nothing is wrapped or cut, so that a node id can be copied or searched for."""

from collections.abc import Iterable, Sequence

import typer


def print_columns(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [heading, *([_one_line(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
