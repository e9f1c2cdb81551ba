"""What the runner and the scorer ask of a plant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from advisor.config import Config
from advisor.model.arrays import Floats

EPOCH = 1_767_225_600.0  # a midnight, at which every run starts. Histories end before it
MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
BROKEN = 0.01  # a limit counts as broken beyond this share of its scale

Columns = dict[str, Floats]
Samples = Iterator[tuple[float, dict[str, Any]]]


class TripError(Exception):
    """The plant has shut itself down, which ends the run."""


@dataclass(frozen=True)
class Truth:
    """A run as it really went, in consecutive periods. Each array is `(periods,)`.

    Profits are rates, against the same plant in the same conditions with no advice followed.
    """

    times: Floats  # the end of each period, in seconds from the start
    gain: Floats
    attainable: Floats  # the gain at the true optimum
    changes: Columns  # of each objective, and of "money" if the config has it, with the natural sign
    past: NDArray[np.bool_]  # whether a limit is broken
    mendable: NDArray[np.bool_] | bool = True  # whether any setpoints would keep every limit


class Process(Protocol):
    sample_s: float
    time: float  # seconds from the start

    def config(self, **tables: Any) -> Config:
        """The advisor's config, with these tables laid over it. The model is trained if it has to be."""

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        """Enters the setpoints, and gives each sample's time and tags."""

    def excess(self) -> float:
        """How far the plant is past its worst limit, as a share of that limit's scale; negative inside."""

    def truth(self) -> Truth:
        """Of the run so far."""


def as_samples(times: Floats, columns: Columns) -> Samples:
    rows = np.column_stack(list(columns.values())).tolist()
    return zip(times.tolist(), (dict(zip(columns, row, strict=True)) for row in rows), strict=True)


def concatenated(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
