"""The stand-in plant. It does no I/O, and its times are seconds since the rehearsal began."""

import math
from collections.abc import Mapping

import numpy as np

from advisor.errors import InputError, suggest
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.rehearsal.loads import Loads
from advisor.rehearsal.responses import Responses
from advisor.rehearsal.settings import pace_s
from advisor.rehearsal.sharing import Sharing

# A meter's noise: a share of the model's held-out error, or with no card a share of the reading.
_NOISE_OF_ERROR, _NOISE_OF_READING = 0.3, 1e-4
_ANALYSES_PER_PACE = 2


class StandIn:
    def __init__(self, plant: PlantModel, loads: Loads) -> None:
        self.config = plant.config
        self._plant = plant
        self._loads = loads
        self._responses = Responses(plant)
        self._random = np.random.default_rng(0)
        self._entry_times = [-math.inf]
        self._entries = [{name: loads.start[name] for name in self.config.inputs}]
        self._shared_out = Sharing(plant, np.array(list(self._entries[0].values()), dtype=float))
        self._analysis: tuple[float, dict[str, float]] = -1.0, {}  # its number, and its results

    @property
    def entered(self) -> dict[str, float]:
        """The setpoints, and the loads that no export drives."""
        return {name: value for name, value in self._entries[-1].items() if name not in self._loads.traces}

    def enter(self, time: float, values: Mapping[str, float]) -> None:
        """All or none. Raises InputError."""
        for name, value in values.items():
            self._check_entry(name, value)
        if not values.items() <= self._entries[-1].items():
            # A setpoint with no `entered` signal is known only as it is read, so a move starts from that.
            read = {
                name: at for name, at in self._inputs(time).items() if not self.config.inputs[name].entered
            }
            self._entry_times.append(time)
            self._entries.append({**self._entries[-1], **read, **values})
        while self._entry_times[1:] and self._entry_times[1] < time - self._responses.horizon_s:
            del self._entry_times[1], self._entries[0]

    def readings(self, time: float) -> dict[str, float]:
        """Every input and output, and the signals of values entered and of prices."""
        config, now = self.config, np.array([time])
        values = {**self._loads.start, **self._measured_outputs(time)}
        values |= {name: float(trace.at(now)[0]) for name, trace in self._loads.traces.items()}
        values |= self._inputs(time)
        values |= {
            tag.entered: self._entries[-1][name] for name, tag in config.setpoints.items() if tag.entered
        }
        if (number := _ANALYSES_PER_PACE * time // pace_s(config)) > self._analysis[0]:
            self._analysis = number, {name: values[name] for name, t in config.outputs.items() if t.analyser}
        return values | self._analysis[1]

    def _measured_outputs(self, time: float) -> dict[str, float]:
        outputs, trained = self._responses.outputs(self._inputs_at, time), self._plant.predictions
        measured = {}
        for name, value in zip(self.config.outputs, outputs.tolist(), strict=True):
            noise = _NOISE_OF_ERROR * trained[name].rmse if name in trained else _NOISE_OF_READING * value
            measured[name] = value + noise * self._random.standard_normal()
        return measured

    def _inputs(self, time: float) -> dict[str, float]:
        return dict(zip(self.config.inputs, self._inputs_at(np.array([time]))[0].tolist(), strict=True))

    def _inputs_at(self, times: Floats) -> Floats:
        table = np.array([list(entry.values()) for entry in self._entries], dtype=float)
        inputs = table[np.searchsorted(self._entry_times, times, side="right") - 1]
        for column, name in enumerate(self.config.inputs):
            if trace := self._loads.traces.get(name):
                inputs[:, column] = trace.at(times)
        return self._shared_out(inputs)

    def _check_entry(self, name: str, value: float) -> None:
        if name in self._loads.traces:
            raise InputError(f"{name} follows the export, and cannot be entered.")
        if name not in self.config.inputs:
            raise InputError(f"{name!r} is not an input. {suggest(name, self.entered)}")
        tag, trained, start = self.config.inputs[name], self._plant.trained.get(name), self._loads.start[name]
        if (allowed := tag.values) and value not in allowed:
            raise InputError(f"{tag.title(name)} takes only {', '.join(f'{each:g}' for each in allowed)}.")
        ends = [
            *(tag.bounds or ()),
            *(tag.adjustable or ()),
            *((trained.low, trained.high) if trained else ()),
        ]
        ends = [start, *(ends or tag.valid_range or (0.0, 2 * start))]
        # As on a real plant, a setpoint can be entered somewhat beyond the advisor's bounds.
        low, high = min(ends) - np.ptp(ends) / 4, max(ends) + np.ptp(ends) / 4
        if not low <= value <= high:
            raise InputError(f"{tag.title(name)}: the stand-in takes values from {low:.4g} to {high:.4g}.")
