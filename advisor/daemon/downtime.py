"""Operators' orders after the machine has been off for a time that only its wall clock can tell.

That clock may be wrong, so each order errs on the safe side. A lock, a pause or a tightened limit keeps the
time that it had left. An eased limit or a price ends by the clock, and at once if the clock has gone back.
"""

from datetime import datetime, timedelta

from advisor.advice import Choices
from advisor.advice.choices import LimitOrder, Order
from advisor.advice.steady_time import shifted
from advisor.config import Config
from advisor.daemon.orders import each_order

BELIEVED_S = 600.0  # chosen: long enough for a reboot or an upgrade, which should move no order's end


def after_downtime(
    config: Config, choices: Choices, step_s: float, off_for_s: float, now: datetime
) -> Choices:
    """`step_s` is the part of `off_for_s` that the steady time has not counted."""
    resumed = shifted(choices, step_s)
    if 0 <= off_for_s <= BELIEVED_S:
        return resumed
    for kind, name, order in each_order(choices):
        if (was_until := order.until) is not None:
            until = was_until if off_for_s > 0 else now
            restriction = _restriction_in(config, kind, name, order)
            if restriction is not None and (restriction == order or until <= now):
                order, until = restriction, was_until + timedelta(seconds=off_for_s)
            order = order.model_copy(update={"since": min(order.since, now), "until": until})
        resumed = resumed.with_order(kind, name, order)
    return resumed


def _restriction_in(config: Config, kind: str, name: str, order: Order) -> Order | None:
    """The order, less any side that is looser than the config's. None if nothing is left of it."""
    if not isinstance(order, LimitOrder):
        return None if kind == "price" else order
    limits = {key: (limit.min, limit.max) for key, limit in config.constraints.items()}
    low, high = (limits if kind == "limit" else config.bounds).get(name, (None, None))
    sides = {
        "min": None if order.min is None or (low is not None and order.min < low) else order.min,
        "max": None if order.max is None or (high is not None and order.max > high) else order.max,
    }
    return None if set(sides.values()) == {None} else order.model_copy(update=sides)
