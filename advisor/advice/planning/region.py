"""Where the corrected model is trusted: where it was trained, and near where the plant has been measured."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from advisor.advice.belief.belief import Belief
from advisor.advice.belief.visits import Visits
from advisor.advice.records import Reason
from advisor.advice.wording import amount
from advisor.model.arrays import Floats
from advisor.model.envelope import Envelope

# Chosen, in spans, around a point at which the plant has been measured. For a setpoint it is one `max_move`,
# within these ends, so that full steps can follow one another.
_RADIUS, _WIDEST = 0.15, 0.25
_WINDOWS_TO_TRUST = 6  # at measured inputs that training never saw


class Region:
    """As the free setpoints see it, with the other inputs at their present values."""

    def __init__(self, belief: Belief, visits: Visits, envelope: Envelope, free: Sequence[int]) -> None:
        present, spans = belief.present, belief.prior.spans
        held = [column for column in range(len(present)) if column not in free]
        self._envelope, self._free, self._held, self._belief = envelope, list(free), held, belief
        self._spans, self._range = spans[self._free], (envelope.low[self._free], envelope.high[self._free])
        self._trained = envelope.region(present, free)
        # A limit is on a mean where the plant is slow. A step too far shows days later, and lasts as long.
        self._may_grow = not belief.plant.config.longest_mean_s
        self._beyond = [column for column in envelope.beyond_range(present) if column in held]
        self._is_trained = not self._beyond and (self._trained is None or self._trained.least_excess <= 0)

        # Within the training data, a measured input counts as far as it matters; beyond it, in full.
        scale = belief.prior.per_span if self._is_trained else 1 / spans
        away = (((visits.inputs - present) * scale)[:, held] ** 2).sum(axis=1) / _RADIUS**2
        near = away < 1
        watched_s = visits.watched_s[near].sum()
        near &= watched_s >= belief.prior.pace_s * (1 if self._is_trained else _WINDOWS_TO_TRUST)
        steps = [list(belief.plant.config.inputs.values())[column].max_move or 0.0 for column in free]
        self._reach = np.clip(1.05 * np.array(steps), _RADIUS * self._spans, _WIDEST * self._spans)
        points, away = visits.inputs[near][:, self._free] / self._reach, away[near]
        # Of points that are much alike, the one at the likest load serves for all.
        cells = np.rint(20 * points).astype(int).tolist()
        kept = list({tuple(cells[at]): at for at in np.argsort(-away, kind="stable").tolist()}.values())
        self._points, self._away = points[kept], away[kept]

        ranges = self._range if self._is_trained or not near.any() else ()
        ends = np.vstack([*ranges, (self._points - 1) * self._reach, (self._points + 1) * self._reach])
        self.lower: Floats = ends.min(axis=0)
        self.upper: Floats = ends.max(axis=0)
        self.seeds = np.empty((0, len(free))) if self._trained is None else self._trained.centres

    @property
    def usual(self) -> Floats:
        """The usual setpoints, under the likest conditions that training saw."""
        centres = self.seeds if len(self.seeds) else np.mean(self._range, axis=0)[None]
        apart = np.abs((centres - self._belief.present[self._free]) / self._spans).sum(axis=1)
        result: Floats = np.clip(centres[np.argmin(apart)], *self._range)
        return result

    def excess(self, x: Floats) -> Floats:
        """`(n, free)` to `(n,)`: at most 0 inside."""
        (low, high), columns = self._range, np.ascontiguousarray(x.T)
        past = np.maximum(low[:, None] - columns, columns - high[:, None]) / (_RADIUS * self._spans[:, None])
        past = past.max(axis=0)
        if self._is_trained:
            excess: Floats = np.maximum(
                -1.0 if self._trained is None else self._trained.excess(columns.T), past
            )
        else:
            excess = np.full(len(x), np.inf if len(self._points) else 0.0)
        if len(self._points) and len(outside := (excess > 0).nonzero()[0]):
            excess[outside] = np.minimum(excess[outside], self._beyond_measurements(x[outside]))
        return excess if self._may_grow else np.maximum(excess, past)

    def _beyond_measurements(self, x: Floats) -> Floats:
        """`(n, free)` to `(n,)`: at most 0 within reach of a point at which the plant has been measured."""
        apart = cdist(self._points, x / self._reach, "chebyshev")
        excess: Floats = (apart**2 + self._away[:, None]).min(axis=0) - 1
        return excess

    def reasons(self) -> list[Reason]:
        """Do the inputs that the search cannot change lie where the model is trusted?"""
        if self._is_trained or len(self._points):
            return []
        belief, envelope = self._belief, self._envelope
        tags = list(belief.plant.config.inputs.items())

        def outside(column: int, how: str) -> Reason:
            name, tag = tags[column]
            message = f"{tag.title(name)} is {amount(belief.present[column], tag.unit)}, {how}."
            cure = "Advice resumes once the plant has been measured here; or have the model retrained."
            return Reason(code="outside_envelope", tag=name, message=f"{message} {cure}")

        known = "but the model knows only {} to {}".format
        return [
            outside(at, known(amount(envelope.low[at]), amount(envelope.high[at]))) for at in self._beyond
        ] or [
            outside(
                envelope.most_unusual(belief.present, self._held),
                "which the model never saw with the other inputs as they are",
            )
        ]


def is_trusted(belief: Belief, visits: Visits, inputs: Floats) -> bool:
    """For a row of inputs that differs from the present in its setpoints alone."""
    plant = belief.plant
    if plant.envelope is None or plant.envelope.holds(inputs):
        return True
    region = Region(belief, visits, plant.envelope, plant.setpoint_columns)
    return bool(region.excess(inputs[plant.setpoint_columns][None])[0] <= 0 and not region.reasons())
