"""How the stand-in's outputs follow its inputs in time.

Each unit step response s(t) is split in two:  s(t) = s(end) share(t) + excursion(t),  with share from 0 to 1.
An output is the steady model at inputs delayed by their shares, plus the inputs' excursions. So it settles
exactly on the model however far that bends, and still shows an overshoot or an inverse response.
"""

from collections.abc import Callable

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.card import Lag
from advisor.model.plant import PlantModel

_AGES = 240  # over three decades, so that neighbours are 3 % apart
_LAGS_TO_SETTLE = 7  # time constants, after which a thousandth is left


class Responses:
    def __init__(self, plant: PlantModel) -> None:
        self._plant = plant
        lags = [_lag_of(plant, name) for name in plant.config.outputs]
        tables = [
            plant.predictions[name].responses if name in plant.predictions else {}
            for name in plant.config.outputs
        ]
        ends = [lag.dead_time_s + _LAGS_TO_SETTLE * lag.time_constant_s for lag in lags]
        # Training files an analyser's result under the time of its sample, so its tables lack that delay.
        delays = [tag.dead_time_s * tag.is_sampled for tag in plant.config.outputs.values()]
        ends += [
            max(each.times_s, default=0.0) + max(delays) for by_input in tables for each in by_input.values()
        ]
        self.horizon_s = max(ends)
        self._ages = self.horizon_s * np.append(0.0, np.geomspace(1e-3, 1.0, _AGES))
        shares, excursions = np.zeros((2, len(self._ages), len(lags), len(plant.config.inputs)))
        for output, (lag, by_input) in enumerate(zip(lags, tables, strict=True)):
            shares[:, output] = _first_order(self._ages, lag)[:, None]
            for column, name in enumerate(plant.config.inputs):
                if (table := by_input.get(name)) and any(table.values):
                    step, end = (
                        np.interp(self._ages - delays[output], table.times_s, table.values, left=0.0),
                        table.values[-1],
                    )
                    if end:
                        shares[:, output, column] = np.clip(step / end, 0.0, 1.0)
                    excursions[:, output, column] = step - end * shares[:, output, column]
        shares[-1] = 1.0
        self._share_weights = np.diff(shares, axis=0, prepend=0.0)
        self._excursion_weights = np.diff(excursions, axis=0, prepend=0.0)

    def outputs(self, inputs_at: Callable[[Floats], Floats], time: float) -> Floats:
        """`(outputs,)` at `time`. `inputs_at` turns `(n,)` times into `(n, inputs)`."""
        past = inputs_at(time - self._ages)
        delayed = np.einsum("aoi,ai->oi", self._share_weights, past)
        steady = np.diagonal(self._plant.surrogate.predict(delayed))
        return np.asarray(steady + np.einsum("aoi,ai->o", self._excursion_weights, past))


def _lag_of(plant: PlantModel, name: str) -> Lag:
    """The card's, else the config's, else one that settles within the window."""
    tag, trained = plant.config.outputs[name], plant.predictions.get(name)
    if trained and trained.lag:
        own, stated = trained.lag.dead_time_s, tag.dead_time_s
        return trained.lag.model_copy(
            update={"dead_time_s": own + stated if tag.is_sampled else own or stated}
        )
    lag_s = plant.config.steady_state.window_s / 4 if tag.time_constant_s is None else tag.time_constant_s
    return Lag(time_constant_s=lag_s, error_s=0.0, dead_time_s=tag.dead_time_s)


def _first_order(ages: Floats, lag: Lag) -> Floats:
    if not lag.time_constant_s:
        return (ages >= lag.dead_time_s).astype(float)
    return np.asarray(-np.expm1(-np.maximum(ages - lag.dead_time_s, 0.0) / lag.time_constant_s))
