"""What the check of the balances keeps from one cycle to the next.

Lists run over the balances, or over the instruments that they use, in the config's order.
"""

import hashlib

import numpy as np

from advisor.advice.records import Number, Record
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel


class Block(Record):
    """Means over half of `steady_state.window_s`."""

    start: float
    readings: list[Number]
    imbalances: list[Number]


class Filling(Record):
    """The block that is being filled. Its lists run over the instruments, and then the balances."""

    start: float
    sums: list[float]
    counts: list[int]


class Result(Record):
    """An analyser's latest."""

    value: float
    time: float


class Noise(Record):
    """Of one block's mean. Its lists run over the instruments, and then the balances."""

    near: list[float]  # variance, as it shows between neighbouring blocks
    far: list[float]  # and between blocks that are two apart
    counts: list[int]


class Settling(Record):
    """For each instrument: how many sharp changes it has shown, and the shares left of them, summed."""

    changes: list[float]
    left: list[float]


class Watch(Record):
    """One balance."""

    open: bool = False
    imbalance: float = 0.0  # when it was last shown to be open
    closed_at: float | None = None  # earlier blocks are evidence of a fault that has been mended
    errors: dict[str, float] = {}  # by suspect, the likeliest first: how much too high it would be reading
    hidden_limits: dict[str, str] = {}  # by suspect: a constraint whose breach its error could hide
    since: float = 0.0  # the onset of the error
    # Cumulative sums of its departures above and below its usual level, and when each was last zero.
    usual: float = 0.0
    departures: tuple[float, float] = (0.0, 0.0)
    departed_at: tuple[float, float]


class BalanceMemory(Record):
    fingerprint: str = ""
    filling: Filling | None = None
    blocks: list[Block] = []  # the latest, since the plant last stopped
    results: dict[str, Result] = {}
    noise: Noise | None = None
    settling: Settling | None = None
    watches: dict[str, Watch] = {}


def fingerprint(plant: PlantModel) -> str:
    """Changes with anything that would give the same plant other imbalances."""
    config, formulas = plant.config, plant.formulas.balances
    sensors = [(name, config.tags[name]) for name in formulas.instruments]
    parts = (
        [(name, balance.value, balance.tolerance, balance.when) for name, balance in config.balances.items()],
        [(name, tag.source, tag.scale, tag.offset) for name, tag in sensors],
        sorted(formulas.terms.items()),
        config.steady_state.window_s,
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def table_of(blocks: list[Block]) -> Floats:
    """`(blocks, instruments + balances)`, with NaN for what is not known."""
    return np.array([block.readings + block.imbalances for block in blocks], dtype=float)
