"""How far inside each limit to aim."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.forecast.forecast import Forecast
from advisor.advice.planning.averages import Average
from advisor.advice.planning.pace import Pace
from advisor.advice.planning.ties import Ties
from advisor.model.arrays import Floats, finite_or_zero

# Chosen: the least back-off, so that a target on a limit survives rounding and noise.
_SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT = 0.005, 0.001
_MOST_OF_BAND = 0.4  # or a narrow band would leave no room
# Chosen: the share of the belief's back-off that a plant must keep to be left alone; of the whole, at most.
HELD, HELD_AT_MOST = 0.25, 0.75
_OF_A_MEAN = 0.05  # chosen, of the scale, at most: the meters correct the belief's error in a mean
_MOST_WEIGHT = 20.0
_NUDGE = 1e-3  # of an input's span
# Tuned on the chiller and the reformer, in standard errors of the forecast: over the time that an operator
# needs to answer, and over so many such times that a move is meant to last.
_SOON, _LASTING, _STAGES_TO_LAST = 1.5, 1.4, 6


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
            slopes = finite_or_zero((values[1:] - values[0]) / steps[:, None])
        self.slopes: Floats = slopes  # (inputs, constraints)
        self._from_inputs = learned.input_errors**2 @ slopes**2
        band = plant.limit_high - plant.limit_low
        self._least = np.where(np.isfinite(band), _SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT) * plant.limit_scale
        # A tie is met exactly, or not at all.
        self._applies = np.array([at not in ties.constraints for at in range(len(band))], dtype=bool)
        self._excused: Floats | float = 0.0
        wanted = self.at(belief.present_variances)
        most = _MOST_OF_BAND * band
        for average in averages:
            most[average.column] = _OF_A_MEAN * plant.limit_scale[average.column]
        self.here: Floats = np.minimum(wanted, most)  # for the belief's error at the present
        self._excused = wanted - self.here
        self.of_doubts: Floats = np.sqrt(learned.doubts**2 @ self.sensitivity)

        spreads = forecast.spreads(plant.config, pace.stage_s * np.array([1, _STAGES_TO_LAST]))
        wander = np.sqrt(spreads**2 @ (slopes + ties.follow @ slopes[free]) ** 2)
        for average in averages:
            wander[:, average.column] = average.spread(forecast) * np.array(
                [1, 0.5]
            )  # moves are a period apart
        wander *= np.array([[_SOON], [_LASTING]]) * self._applies
        # The belief's error and the forecast's are independent. A plant that stays needs only `held`.
        most = np.minimum(_MOST_OF_BAND * band, self.here + plant.limit_scale)
        usual = np.minimum(np.hypot(self.here, wander.sum(axis=0)), most)
        self.held: Floats = np.minimum(np.hypot(HELD * self.here, wander[0]), HELD_AT_MOST * usual)
        self.of_ties: Floats = _SOON * np.sqrt(spreads[0] ** 2 @ ties.follow**2)  # by free setpoint

        # Room that only a drifting meter shows is not there to be taken.
        undrifted = plant.evaluate_outputs(present[None], (belief.present_outputs - belief.drift)[None])
        hidden = finite_or_zero(undrifted.constraints[0] - values[0]) * self._applies * belief.drift.any()
        self.drift: Floats = np.maximum([-hidden, hidden], 0.0)
        self.whole: Floats = usual + self.drift
        for average in averages:
            self.whole[:, average.column] += average.later(forecast)
        # Where limits conflict, a shortfall counts by its share of the back-off, as its risk does.
        shares = usual / plant.limit_scale
        self.weights: Floats = np.clip(shares.max(initial=0.0) / (shares + 1e-12), 1.0, _MOST_WEIGHT)
        self.for_search = self.whole  # less, where the model finds no point that keeps it

    def at(self, variances: Floats) -> Floats:
        """For the belief's error, at points whose outputs have these variances, `(..., outputs)`."""
        errors = np.sqrt(variances @ self.sensitivity + self._from_inputs)
        result: Floats = (self._least + self._errors * errors) * self._applies - self._excused
        return result
