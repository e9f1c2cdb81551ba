"""Which instrument would explain the open balances, and whether its error could hide a broken limit.

An error in one instrument moves every balance by its slope there. Each instrument's pattern is fitted to the
imbalances by generalised least squares, and those that fit about as well as the best form the group.
"""

from collections.abc import Container

import numpy as np

from advisor.advice.balances.evidence import Evidence, History
from advisor.advice.reading import range_of
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_AS_LIKELY = 9.0  # a misfit so much above the best is a hundred times less likely
_ROOM_TO_GROW = 1.5  # times the estimated error, which trails a drift


def suspects_of(
    plant: PlantModel, history: History, balance: int, evidence: dict[int, Evidence]
) -> dict[str, float]:
    """How much too high each suspect would be reading, the likeliest first.

    `evidence` holds each balance that can be judged, this one among them, over one span.
    """
    config, formulas = plant.config, plant.formulas.balances
    evidence = {
        row: it for row, it in evidence.items() if (formulas.uses[row] & formulas.uses[balance]).any()
    }
    rows, own = list(evidence), evidence[balance]
    slopes, means = history.slopes[rows], np.array([it.mean for it in evidence.values()])
    tolerances = np.array([it.tolerance for it in config.balances.values()])[rows]
    weights = np.linalg.inv(_covariance(slopes, history.reading_noise, list(evidence.values()), tolerances))

    candidates = np.flatnonzero(history.slopes[balance])
    if not candidates.size:
        return {}
    patterns = slopes[:, candidates]
    errors = (means @ weights @ patterns) / np.einsum("bi,bc,ci->i", patterns, weights, patterns)
    left = means[:, None] - patterns * errors
    misfits = np.einsum("bi,bc,ci->i", left, weights, left)

    names = [formulas.instruments[index] for index in candidates]
    low, high = np.array([range_of(config.tags[name]) for name in names]).T
    true = history.present[candidates] - errors
    explains = history.slopes[balance, candidates] * errors / own.mean > 0.5
    possible = explains & (low <= true) & (true <= high)
    if possible.any():
        misfits[~possible] = np.inf
    # Where even the best fits badly, as with two faults at once, the group is wider.
    widest = misfits.min() + _AS_LIKELY * max(misfits.min() / len(rows), 1.0)
    return {names[it]: float(errors[it]) for it in np.argsort(misfits) if misfits[it] <= widest}


def _covariance(slopes: Floats, noise: Floats, evidence: list[Evidence], tolerances: Floats) -> Floats:
    """Balances share the noise of the instruments that they share. Each may also be a little off alone."""
    shared = (slopes * noise**2) @ slopes.T
    size = np.sqrt(np.diag(shared))
    errors = np.array([it.error for it in evidence])
    scale = np.divide(errors, size, out=np.zeros(len(size)), where=size > 0)
    alone = np.square([it.transient for it in evidence]) / 4 + (tolerances / 4) ** 2 + (errors / 2) ** 2
    return np.asarray(shared * np.outer(scale, scale) + np.diag(alone))


def hidden_limits(plant: PlantModel, readings: dict[str, float], errors: dict[str, float]) -> dict[str, str]:
    """By suspect: a constraint that would be broken, and further out than it reads, if it had its error."""
    config = plant.config
    inputs = np.array([[readings[name] for name in config.inputs]])
    predicted = dict(zip(config.outputs, plant.surrogate.predict(inputs)[0].tolist(), strict=True))
    shown = readings | {name: it for name, it in predicted.items() if np.isnan(readings.get(name, np.nan))}
    # The first point is as read, and each other has one suspect corrected.
    tags = {name: np.full(len(errors) + 1, value) for name, value in shown.items()}
    for point, (name, error) in enumerate(errors.items(), start=1):
        tags[name][point] -= _ROOM_TO_GROW * error
    values = plant.evaluate_tags(tags, len(errors) + 1).constraints
    with np.errstate(invalid="ignore"):
        past = np.maximum(plant.limit_low - values, values - plant.limit_high)
    hidden = zip(errors, past[1:] > np.maximum(past[0], 0), strict=True)
    return {name: list(config.constraints)[row.argmax()] for name, row in hidden if row.any()}


def narrowed(errors: dict[str, float], known: Container[str]) -> dict[str, float]:
    """One fault is likelier than two, so suspects that are known from elsewhere clear the others."""
    return {name: errors[name] for name in errors if name in known} or errors
