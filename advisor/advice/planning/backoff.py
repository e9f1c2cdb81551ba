"""How far inside each limit to aim."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.forecast.forecast import Forecast
from advisor.advice.planning.averages import Average
from advisor.advice.planning.pace import Pace
from advisor.advice.planning.ties import Ties
from advisor.model.arrays import Floats

# Chosen: the least back-off, so that a target on a limit survives rounding and noise.
_SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT = 0.005, 0.001
_MOST_OF_BAND = 0.4  # or a narrow band would leave no room
_NUDGE = 1e-3  # of an input's span
# Tuned on the chiller and the reformer, in standard errors of the forecast: over the time that an operator
# needs to answer, and over the time that a move is meant to last.
_SOON, _LASTING = 1.5, 0.5


class Backoff:
    """Arrays are by constraint, in its own unit. Those with two rows have one for each side, low first."""

    def __init__(
        self,
        learned: Learned,
        forecast: Forecast,
        pace: Pace,
        ties: Ties,
        free: list[int],
        averages: list[Average],
    ) -> None:
        belief = learned.belief
        plant, present, steps = belief.plant, belief.present, _NUDGE * belief.prior.spans
        self._errors = plant.config.policy.backoff
        self.sensitivity = belief.sensitivity(lambda evaluation: evaluation.constraints)
        values = belief.evaluate(present + np.vstack([0 * steps, np.diag(steps)])).constraints
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((values[1:] - values[0]) / steps[:, None], posinf=0.0, neginf=0.0)
        self._from_inputs = learned.input_errors**2 @ slopes**2
        band = plant.limit_high - plant.limit_low
        self._least = np.where(np.isfinite(band), _SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT) * plant.limit_scale
        self._applies = ~np.isin(
            np.arange(len(band)), ties.constraints
        )  # a tie is met exactly, or not at all
        self._excused: Floats | float = 0.0
        wanted = self.at(belief.present_variances)
        self.here: Floats = np.minimum(wanted, _MOST_OF_BAND * band)  # for the belief's error at the present
        self._excused = wanted - self.here
        self.of_doubts: Floats = np.sqrt(learned.doubts**2 @ self.sensitivity)

        spreads = forecast.spreads(plant.config, np.array([pace.stage_s, pace.lasts_s]))
        wander = np.sqrt(spreads**2 @ (slopes + ties.follow @ slopes[free]) ** 2)
        for average in averages:
            wander[:, average.column] = average.spread(forecast)
        wander *= np.array([[_SOON], [_LASTING]]) * self._applies
        room = np.minimum(_MOST_OF_BAND * band - self.here, plant.limit_scale)
        self.soon, self.lasting = wander * room / np.maximum(wander.sum(axis=0), room + 1e-300)
        self.of_ties: Floats = _SOON * np.sqrt(spreads[0] ** 2 @ ties.follow**2)  # by free setpoint

        # Room that only a drifting meter shows is not there to be taken.
        undrifted = plant.evaluate_outputs(present[None], (belief.present_outputs - belief.drift)[None])
        hidden = np.nan_to_num(undrifted.constraints[0] - values[0]) * self._applies * belief.drift.any()
        self.drift: Floats = np.maximum([-hidden, hidden], 0.0)
        self.whole: Floats = self.here + self.soon + self.lasting + self.drift
        self.for_search = self.whole  # less, where the model finds no point that keeps it

    def at(self, variances: Floats) -> Floats:
        """For the belief's error, at points whose outputs have these variances, `(..., outputs)`."""
        errors = np.sqrt(variances @ self.sensitivity + self._from_inputs)
        result: Floats = (self._least + self._errors * errors) * self._applies - self._excused
        return result
