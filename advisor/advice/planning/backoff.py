"""How far inside each limit to aim."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.model.arrays import Floats

# The least back-off, so that a target on a limit survives rounding and noise.
_SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT = 0.005, 0.001
_MOST_OF_BAND, _MOST_DRIFT = 0.4, 0.02
_NUDGE = 1e-3  # of an input's span
_HORIZON, _HORIZONS_SEEN = 6, 12  # drift is the change within so many windows, judged by so many such spans


class Backoff:
    """Arrays are by constraint, in its own unit."""

    def __init__(self, learned: Learned) -> None:
        belief = learned.belief
        plant, present, steps = belief.plant, belief.present, _NUDGE * belief.prior.spans
        self._errors = plant.config.policy.backoff
        self.sensitivity = belief.sensitivity(lambda evaluation: evaluation.constraints)
        values = belief.evaluate(present + np.vstack([0 * steps, np.diag(steps)])).constraints
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((values[1:] - values[0]) / steps[:, None], posinf=0.0, neginf=0.0)
        self._from_inputs = learned.input_errors**2 @ slopes**2
        band = plant.limit_high - plant.limit_low
        least = np.where(np.isfinite(band), _SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT) * plant.limit_scale
        self.drift = np.minimum(_usual_drift(learned, slopes), _MOST_DRIFT * band)
        self._least = least
        self._excused: Floats | float = 0.0
        wanted = self.at(belief.present_variances)
        self.here: Floats = np.minimum(wanted, _MOST_OF_BAND * band)  # or a narrow band would leave no room
        self._excused = wanted - self.here
        self.for_search = self.here  # less, where the model finds no point that keeps it
        self.of_doubts: Floats = np.sqrt(learned.doubts**2 @ self.sensitivity)

    def at(self, variances: Floats) -> Floats:
        """For points whose outputs have these variances, `(..., outputs)`."""
        result: Floats = self._least + self._errors * np.sqrt(
            variances @ self.sensitivity + self._from_inputs
        )
        return result - self._excused


def _usual_drift(learned: Learned, slopes: Floats) -> Floats:
    """How far load, weather and the like usually carry each constraint before an operator can answer."""
    belief, log = learned.belief, learned.log
    measured = slopes.copy()
    measured[belief.plant.setpoint_columns] = 0.0
    if len(log) < 2 or not measured.any():
        return np.zeros(slopes.shape[1])
    horizon_s, middles = _HORIZON * belief.prior.pace_s, (log.start + log.end) / 2
    times = middles[-1] - horizon_s * np.arange(2 * _HORIZONS_SEEN) / 2
    if len(times := times[times >= middles[0]]) < 5:
        return np.zeros(slopes.shape[1])
    values = np.array([np.interp(times, middles, column) for column in (log.inputs @ measured).T])
    # A median, since a step in load is no drift.
    drift: Floats = np.median(np.abs(values[:, 2:] - values[:, :-2]), axis=1)
    return drift
