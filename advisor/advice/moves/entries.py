"""The setpoints as an operator sees and types them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.observation import Observation
from advisor.advice.state import Typed
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.resolution import resolution_of

_LEAST_MOVE = 0.005  # of the span, by default
_VISIBLE = 0.7  # of the change that one sample can show: a smaller step could not be ticked off
_BOUNDS_SLACK = 0.01  # of the bounds: how far a measured value may lie past them, for its loop's offset
_JUST_MOVED = 0.2  # of the window
_SAME, _DUST = 3.0, 1e-6  # in standard errors and in spans: a measurement this near a value may be just that


@dataclass(frozen=True)
class Entry:
    """One setpoint. The plant sees `measured`; advice starts from `entered`, which may be a little off it."""

    measured: float
    entered: float
    source: str  # of `entered`: "tag", "advice" that was seen to be followed, or just the "measurement"
    noise: float
    resolution: float
    least_move: float
    reach: float
    is_travelling: bool
    is_stuck: bool  # its loop cannot follow what was entered
    values: tuple[float, ...] = ()  # the only ones allowed, if the config lists them


def read_entries(
    plant: PlantModel, seen: Observation, learned: Learned, typed: dict[str, Typed]
) -> dict[str, Entry]:
    config, entries = plant.config, {}
    recent = seen.columns(config, config.setpoints)[
        seen.snapshot.ages < _JUST_MOVED * config.steady_state.window_s
    ]
    for at, (column, (name, tag)) in enumerate(
        zip(plant.setpoint_columns, config.setpoints.items(), strict=True)
    ):
        measured, noise = float(learned.belief.present[column]), float(learned.least_change[column])
        span, resolution = float(learned.belief.prior.spans[column]), resolution_of(plant, name)
        entered, source = seen.number(tag.entered), "tag"
        if entered is None:
            known = typed.get(name)
            if known and known.is_sure and abs(measured - known.measured) <= noise / 2:
                entered, source = known.value, "advice"
            else:
                doubt = max(_SAME * float(learned.input_errors[column]), _DUST * span)
                entered, source = _as_typed(measured, resolution, doubt), "measurement"
        reach = tag.max_move or math.inf
        least = tag.min_move or min(max(_LEAST_MOVE * span, _VISIBLE * noise * (source != "tag")), reach / 2)
        if tag.values:
            nearest, least = (
                tag.values[int(np.argmin(np.abs(np.array(tag.values) - entered)))],
                resolution / 2,
            )
            entered = nearest if abs(nearest - entered) < least else entered
        travel = np.nanmax(np.abs(np.append(recent[:, at], seen.latest[name]) - measured))
        at_rest = max(2 * noise, tag.steady_tolerance or least)
        is_travelling = bool(config.steady_state.window_s and travel > at_rest)
        is_stuck = not is_travelling and abs(entered - measured) > max(min(reach, 0.1 * span), noise)
        # From a value off the grid, the next one on it must be within reach.
        least = least if tag.values else max(least, min(resolution, reach - resolution))
        entries[name] = Entry(
            measured,
            entered,
            source,
            noise,
            resolution,
            least,
            reach,
            is_travelling,
            is_stuck,
            tuple(tag.values or ()),
        )
    return entries


def _as_typed(measured: float, resolution: float, doubt: float) -> float:
    """A round number that the measurement cannot be told from is what somebody entered."""
    nearest = _multiple(measured, resolution)
    return nearest if abs(nearest - measured) <= doubt else measured


def _multiple(value: float, resolution: float) -> float:
    """The nearest, free of rounding dust."""
    return float(f"{round(value / resolution) * resolution:.12g}")


class Grid:
    """The moves that can be typed. A move is `(free,)` changes, from the values entered."""

    def __init__(self, entries: list[Entry], bounds: Sequence[Sequence[float]], most: int) -> None:
        self.entered = np.array([entry.entered for entry in entries])
        self.resolution = np.array([entry.resolution for entry in entries])
        self.least = np.array([entry.least_move for entry in entries]) * (1 - 1e-9)
        self.most = most
        low, high = np.array(bounds).T
        self.reach = np.array([0.0 if each.is_stuck else each.reach for each in entries]) * (1 + 1e-9)
        reach = np.where([each.is_travelling for each in entries], 0.0, self.reach)
        is_measured = np.array([each.source == "measurement" for each in entries])
        self.slack = is_measured * _BOUNDS_SLACK * (high - low) + self.least  # past its bounds, with no move
        self.is_listed = np.array([bool(each.values) for each in entries])
        self._values = {at: np.array(each.values) for at, each in enumerate(entries) if each.values}
        # A setpoint beyond its bounds may move toward them.
        self.down = np.maximum(np.minimum(low - self.entered, 0), -reach)
        self.up = np.minimum(np.maximum(high - self.entered, 0), reach)
        self.size = np.maximum(np.maximum(self.up, -self.down), self.resolution)

    def permits(self, moves: Floats) -> NDArray[np.bool_]:
        """`(n,)`: whether each is within reach now."""
        slack = 1e-6 * self.resolution
        result: NDArray[np.bool_] = ((moves >= self.down - slack) & (moves <= self.up + slack)).all(axis=1)
        return result

    def switches(self, moves: Floats) -> NDArray[np.bool_]:
        """`(n,)`: whether each may start or stop equipment."""
        result: NDArray[np.bool_] = ((moves != 0) & self.is_listed).any(axis=1)
        return result

    def nearest(self, moves: Floats) -> Floats:
        """`(n, free)` moves of any size, as ones that may be advised."""
        moves = np.clip(moves, self.down, self.up)
        lowest = np.ceil((self.entered + self.down) / self.resolution - 1e-9)
        highest = np.floor((self.entered + self.up) / self.resolution + 1e-9)
        counts = np.clip(np.round((self.entered + moves) / self.resolution), lowest, highest)
        rounded = counts * self.resolution - self.entered
        for at, values in self._values.items():
            changes = values - self.entered[at]
            changes = np.append(0.0, changes[(changes >= self.down[at]) & (changes <= self.up[at])])
            rounded[:, at] = changes[np.abs(moves[:, at, None] - changes).argmin(axis=1)]
        rounded[(np.abs(rounded) < self.least) | (rounded * moves <= 0) | (lowest > highest)] = 0.0
        if self.most < rounded.shape[1]:
            smallest = np.argpartition(np.abs(rounded) / self.size, -self.most, axis=1)[:, : -self.most]
            np.put_along_axis(rounded, smallest, 0.0, axis=1)
        result: Floats = rounded
        return result

    def value(self, at: int, change: float) -> float:
        """The number to type."""
        return _multiple(self.entered[at] + change, self.resolution[at])
