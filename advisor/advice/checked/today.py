"""The plant under today's limits, bounds and prices."""

import math
from collections.abc import Mapping

from advisor.advice.checked.observation import Observation
from advisor.advice.choices import Choices, LimitOrder
from advisor.advice.records import PriceInForce, Reason
from advisor.advice.state import Terms
from advisor.config import Config
from advisor.model.plant import PlantModel
from advisor.model.text_codes import number_in

_SAME_PRICE = 0.05  # a price from a tag may wander by this share before the target is chosen again


def prices_in_force(config: Config, seen: Observation) -> dict[str, PriceInForce]:
    """An operator's word counts first, then the plant's tag, then the config."""
    prices = {}
    for name, price in config.prices.items():
        if order := seen.snapshot.choices.prices.get(name):
            prices[name] = PriceInForce(value=order.value, source="operator", unit=price.unit)
        elif price.signal in seen.latest:
            value = float(number_in(seen.latest[price.signal]))
            prices[name] = PriceInForce(value=value, source="plant", unit=price.unit)
        else:
            prices[name] = PriceInForce(value=price.value, source="config", unit=price.unit)
    return prices


def todays_plant(plant: PlantModel, choices: Choices, prices: Mapping[str, PriceInForce]) -> PlantModel:
    config = plant.config
    limits = {
        name: _sides(choices.limits[name], limit.min, limit.max)
        for name, limit in config.constraints.items()
        if name in choices.limits
    }
    bounds = {
        name: _sides(choices.bounds[name], *ends)
        for name, ends in config.bounds.items()
        if name in choices.bounds
    }
    return with_limits(plant, limits, bounds, prices)


def with_limits(
    plant: PlantModel,
    limits: Mapping[str, tuple[float | None, float | None]],
    bounds: Mapping[str, tuple[float | None, float | None]],
    prices: Mapping[str, PriceInForce],
) -> PlantModel:
    config = plant.config
    constraints = {
        name: config.constraints[name].model_copy(update={"min": low, "max": high})
        for name, (low, high) in limits.items()
    }
    inputs = {name: config.inputs[name].model_copy(update={"bounds": ends}) for name, ends in bounds.items()}
    if constraints or inputs:
        config = config.replaced(constraints=config.constraints | constraints, inputs=config.inputs | inputs)
    return plant.adjusted(config, {name: price.value for name, price in prices.items()})


def terms_of(choices: Choices, prices: Mapping[str, PriceInForce]) -> Terms:
    orders = [
        f"{kind} {name} {order.min} {order.max}"
        for kind, table in (("limit", choices.limits), ("bounds", choices.bounds))
        for name, order in sorted(table.items())
    ]
    return Terms(orders=", ".join(orders), prices={name: price.value for name, price in prices.items()})


def are_alike(old: Terms, new: Terms) -> bool:
    return old.orders == new.orders and all(
        math.isclose(price, old.prices.get(name, math.nan), rel_tol=_SAME_PRICE)
        for name, price in new.prices.items()
    )


def check_pause(choices: Choices) -> list[Reason]:
    if (pause := choices.pause) is None:
        return []
    why = f": {pause.note}" if pause.note else "."
    return [Reason(code="paused", message=f"The advice was paused by {pause.by}{why}")]


def _sides(order: LimitOrder, low: float | None, high: float | None) -> tuple[float | None, float | None]:
    return low if order.min is None else order.min, high if order.max is None else order.max
