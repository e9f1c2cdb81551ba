"""A step in the meters with no move behind it: the plant has changed, and maybe its baseline too."""

import numpy as np

from advisor.advice.track_record.baseline import Gains
from advisor.advice.track_record.memory import Period, Stay
from advisor.config import Config

_BEFORE, _AFTER = 3, 2  # chosen: the fewest settled periods on each side of a step
_SURE = 4.0  # chosen: standard errors, as each period asks the question anew
_SAME_PRICE = 0.05  # chosen: periods at other prices are not compared
_LATEST = 4  # chosen: periods over which the meters are compared with the claim


def unexplained_step(config: Config, gains: Gains, recent: list[Period], stay: Stay, figure: str) -> float:
    """Its size, or 0. A step that the claim shares is the gain's own response to the load."""
    is_settled = [each.stay == stay.number and each.start >= stay.settled_at for each in recent]
    prices = np.array([[each.means.get(name, 0.0) for name in config.prices] for each in recent])
    is_alike = np.isclose(prices, prices[-1], rtol=_SAME_PRICE).all(axis=1)
    settled = np.flatnonzero(is_settled & is_alike & np.isfinite(gains.values))
    if len(settled) < _BEFORE + _AFTER:
        return 0.0
    weights = np.zeros(len(recent))
    weights[settled[:-_AFTER]], weights[settled[-_AFTER:]] = -1 / (len(settled) - _AFTER), 1 / _AFTER
    step, error = gains.weighted(weights)
    size = min(abs(step), abs(step - float(weights @ [each.claimed.get(figure, 0.0) for each in recent])))
    return size if size > _SURE * error else 0.0


def doubt_after(step: float, gains: Gains, recent: list[Period], figure: str) -> float:
    """The error that a step adds to the baseline. It lapses if the meters agree with the claim again."""
    gaps = (gains.values - [each.claimed.get(figure, 0.0) for each in recent])[-_LATEST:]
    return min(step, abs(float(np.nanmean(gaps))))
