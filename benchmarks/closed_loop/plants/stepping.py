"""What the histories of the two large plants share."""

from collections.abc import Iterator
from typing import NamedTuple

from numpy.random import Generator


class Setpoint(NamedTuple):
    usual: float
    bounds: tuple[float, float]
    max_move: float
    stray: float  # how far from the usual value the history's operators go


def in_turn(random: Generator, names: list[str]) -> Iterator[str]:
    """Each name once in a random order, again and again."""
    while True:
        yield from (names[at] for at in random.permutation(len(names))[::-1])


def with_entered_tags(setpoints: dict[str, Setpoint]) -> dict[str, dict[str, dict]]:
    """The config's inputs and signals, for loops that show both their process value and the value entered."""
    inputs = {
        name: {
            "nominal": each.usual,
            "bounds": each.bounds,
            "max_move": each.max_move,
            "entered": f"{name}_sp",
        }
        for name, each in setpoints.items()
    }
    return {"inputs": inputs, "signals": {f"{name}_sp": {} for name in setpoints}}


def on_nodes(tables: dict[str, dict]) -> dict[str, dict]:
    """The same tables, with a node for every tag."""
    return {
        kind: {name: {"node": f"ns=2;s={name}", **tag} for name, tag in tags.items()}
        for kind, tags in tables.items()
    }
