"""Finds the clean steps in a history, which tell cause from effect."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.model.arrays import Floats
from advisor.training.exports.series import mean_between, quantiles
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask

Indices = NDArray[np.intp]

_MOST_ROWS_IN_WINDOW = 20
_GAP_ROWS = 5  # across a gap this long, nothing is compared
_STEP_SIGMAS, _STEP_SHARE = 6.0, 0.02  # the least step: of the input's noise, and of its range
_IN_STEPS = 0.5  # the share of its movement that a held input makes in clean steps
_THIRD_OF_NORMAL = 0.43  # a third of normal errors are within so many standard deviations
_FLAT = 0.2  # how far an input may move on either side of a step, as a share of it


@dataclass(frozen=True)
class Grid:
    """A history on evenly spaced rows, with its long gaps cut short."""

    x: Floats  # held through gaps
    y: Floats  # NaN where unknown
    position: Floats
    stretch: Indices  # rises by one at each long gap
    period: float
    settle_s: float

    @classmethod
    def of(cls, series: Rows, period: float, settle_s: float) -> "Grid":
        period = max(period, settle_s / _MOST_ROWS_IN_WINDOW)
        slots = np.floor((series.position - series.position[0]) / period + 0.25)
        first = np.flatnonzero(np.diff(slots, prepend=-1))
        stop = np.append(first[1:], len(slots))
        gaps = np.minimum(np.diff(slots[first]), _GAP_ROWS).astype(int)
        source = np.repeat(np.arange(len(first)), np.append(gaps, 1))
        y = mean_between(series.y, first, stop)[source]
        y[1:][np.diff(source) == 0] = np.nan
        return cls(
            x=mean_between(series.x, first, stop)[source],
            y=y,
            position=series.position[first][source],
            stretch=np.cumsum(np.append(0, gaps == _GAP_ROWS))[source],
            period=period,
            settle_s=settle_s,
        )

    @property
    def window(self) -> int:
        """The rows in one settling time."""
        return max(2, round(self.settle_s / self.period))

    def is_unbroken(self, first: Indices, stop: Indices) -> Mask:
        ends = self.stretch[np.clip([first, stop - 1], 0, len(self.x) - 1)]
        return np.asarray((first >= 0) & (stop <= len(self.x)) & (ends[0] == ends[1]))

    def blocks(self, values: Floats) -> tuple[Floats, Mask]:
        """The mean of each settling time, and whether it runs on into the next with no gap."""
        first = np.arange(0, len(values) - self.window + 1, self.window)
        unbroken = self.is_unbroken(first, first + 2 * self.window)
        return mean_between(values, first, first + self.window), unbroken[:-1]


@dataclass(frozen=True)
class Steps:
    """In time order. Inputs that stepped within one settling time share an entry."""

    began: Indices  # the rows before this are from before the step
    ended: Indices  # and from this one on, the input is at its new value
    sizes: Floats  # (steps, inputs): 0 for an input that made no clean step


def find_steps(grid: Grid) -> Steps:
    found = sorted(
        (began, ended, column, size)
        for column in range(grid.x.shape[1])
        for began, ended, size in zip(*_steps_of(grid, column), strict=True)
    )
    begins, ends, sizes = list[int](), list[int](), list[Floats]()
    for began, ended, column, size in found:
        if not begins or began >= begins[-1] + grid.window:
            begins.append(began)
            ends.append(ended)
            sizes.append(np.zeros(grid.x.shape[1]))
        ends[-1] = max(ends[-1], ended)
        sizes[-1][column] += size
    return Steps(np.array(begins, int), np.array(ends, int), np.reshape(sizes, (-1, grid.x.shape[1])))


def _steps_of(grid: Grid, column: int) -> tuple[Indices, Indices, Floats]:
    """A clean step is quick, well above the noise, and has level ground on both sides."""
    x, span, rows = grid.x[:, [column]], max(1, grid.window // 3), np.arange(len(grid.x))
    ahead = mean_between(x, rows, np.minimum(rows + span, len(rows)))[:, 0]
    change = np.abs(ahead - ahead[np.maximum(rows - span, 0)])
    # Rows that only fill a gap would pass for calm ones.
    noise = np.quantile(change[np.diff(grid.position, prepend=-np.inf) > 0], 1 / 3) / _THIRD_OF_NORMAL
    least = max(_STEP_SIGMAS * noise, _STEP_SHARE * float(np.ptp(quantiles(x, [0.001, 0.999]))))
    edges = np.flatnonzero(np.diff(change > least, prepend=False, append=False))
    began, ended = edges[::2], edges[1::2] - 1
    whole = grid.is_unbroken(began - 2 * span, ended + 2 * span) & (ended - began < 2 * span + grid.window)
    began, ended = began[whole], ended[whole]
    size = ahead[ended] - ahead[began - span]
    unrest = np.maximum(change[began - span], change[ended + span])
    clean = (np.abs(size) > least) & (unrest < _FLAT * np.abs(size))
    # In rows too far apart to show a transient, the quicker moves of a restless input only look like steps.
    clean &= bool(grid.settle_s) or is_held(grid, column, size[clean])
    return began[clean], ended[clean], size[clean]


def is_held(grid: Grid, column: int, sizes: Floats) -> bool:
    """Whether an input stays still between its steps."""
    means, unbroken = grid.blocks(grid.x[:, [column]])
    return bool(np.sum(sizes**2) >= _IN_STEPS * np.sum(np.diff(means[:, 0])[unbroken] ** 2))
