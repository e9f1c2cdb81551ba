"""The times that a plan rests on: how soon a move can follow another, and how long one stays good.

How long is measured. The best point of one cycle is kept, and what it loses against the best of each later
cycle is added up. Once that is the price of a move, the point has served its time. So the faster load and
prices move the best point, the shorter the horizon; a plant at rest gets the longest.
"""

import math
from dataclasses import dataclass

from advisor.advice.state import Anchor, State
from advisor.config import Config

_USUAL_ANSWER_S = 300.0  # until operators have shown their own
# In windows. Tuned on the textbook problems and the reformer: the longest sets the least gain that pays.
_SHORTEST_HORIZON, _LONGEST_HORIZON = 12.0, 150.0
_FIRST_LIFE = 24.0  # windows, under a swinging load, until it has been measured
_SHARE_OF_LIFE = 0.8  # a move is made part of the way into a best point's life. Tuned on the chiller


@dataclass(frozen=True)
class Pace:
    window_s: float  # the plant's unit of time
    stage_s: float  # from one move until an operator could have made the next
    horizon_s: float  # what lies so far ahead counts for 1/e

    @property
    def life_s(self) -> float:
        return self.horizon_s / _SHARE_OF_LIFE

    @classmethod
    def of(cls, config: Config, state: State, now: float, *, swings: bool) -> "Pace":
        """`swings`: whether a pattern shows already that the load will not stay."""
        window_s = max(config.steady_state.window_s, config.schedule.interval_s)
        answer_s = (
            min(_USUAL_ANSWER_S, window_s / 2) if state.moves.answer_s is None else state.moves.answer_s
        )
        anchor = state.anchor
        lasts_s = (
            max(anchor.usual_s, now - anchor.since)
            if anchor
            else _FIRST_LIFE * window_s
            if swings
            else math.inf
        )
        return cls(
            window_s,
            window_s + answer_s,
            min(max(_SHARE_OF_LIFE * lasts_s, _SHORTEST_HORIZON * window_s), _LONGEST_HORIZON * window_s),
        )


def aged(anchor: Anchor, fresh: Anchor, lost: float, pace: Pace) -> Anchor:
    """`lost` is what the anchor has lost since the last cycle, in prices of a move."""
    if (total := anchor.lost + lost) < 1:
        return anchor.model_copy(update={"lost": total})
    # A weighted geometric mean, since one sudden change says little of the next.
    life_s = max(fresh.since - anchor.since, pace.window_s)
    return fresh.model_copy(update={"usual_s": anchor.usual_s**0.3 * life_s**0.7})
