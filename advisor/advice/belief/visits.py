"""The operating points at which the plant has been measured, whenever that was."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from advisor.model.arrays import Floats

_MOST = 80


@dataclass(frozen=True)
class Visits:
    inputs: Floats  # (n, inputs)
    watched_s: Floats  # (n,)

    def __add__(self, other: "Visits") -> "Visits":
        return Visits(np.vstack([self.inputs, other.inputs]), np.append(self.watched_s, other.watched_s))

    def thinned(self, per_span: Floats) -> "Visits":
        """At most `_MOST`. The nearest pairs are merged, so a lone test outlasts weeks of swinging load."""
        inputs, watched_s = self.inputs.copy(), self.watched_s.copy()
        apart = cdist(inputs * per_span, inputs * per_span)
        np.fill_diagonal(apart, np.inf)
        kept = np.ones(len(inputs), dtype=bool)
        while kept.sum() > _MOST or (kept.any() and apart.min() == 0):
            pair = np.unravel_index(np.argmin(apart), apart.shape)
            briefer, longer = sorted(pair, key=lambda at: watched_s[at])
            watched_s[longer] += watched_s[briefer]
            kept[briefer], apart[briefer], apart[:, briefer] = False, np.inf, np.inf
        return Visits(inputs[kept], watched_s[kept])
