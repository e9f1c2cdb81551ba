"""Whether a new model is better than the one in force.

It must predict the unseen rows clearly better. That is not enough, since a model that has learned a meter's
fault predicts that meter better too. So its slopes must also agree with those learned on line, and its
history must close the config's balances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from advisor.advice import State
from advisor.advice.wording import amount
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.verdict import verdict_on
from advisor.training.renewal.slopes import SlopeRatio, slope_ratios
from advisor.training.renewal.unseen import SteadyRows

# Errors persist from one row to the next, so the evidence is counted in a few long stretches.
_STRETCHES, _LEAST_PER_STRETCH = 6, 2
LEAST_ROWS = _STRETCHES * _LEAST_PER_STRETCH
_CLEAR = 2.0  # standard errors: Student's one-sided 95 % point, for six stretches
# The new model's error over the old one's. Chosen: a smaller gain is not worth a change of model, and two
# fits to like histories may differ by half in one output.
_BETTER, _WORSE = 0.9, 2.0
# Times the learned slopes. Tuned on the reformer, whose sound models have from 0.9 to 1.35.
_LEAST_SLOPES, _MOST_SLOPES = 2 / 3, 1.75


@dataclass(frozen=True)
class OutputScore:
    old_error: float  # mean absolute, on the unseen rows
    new_error: float
    unit: str
    slope_ratio: SlopeRatio | None


@dataclass(frozen=True)
class Comparison:
    is_better: bool
    reasons: list[str]
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    outputs: dict[str, OutputScore] = field(default_factory=dict)  # those that the advice rests on


def compare(old: PlantModel, new: PlantModel, unseen: SteadyRows, state: State | None) -> Comparison:
    """`state` is the daemon's, if it has run."""
    predicted = [plant.surrogate.predict(unseen.inputs).astype(float) for plant in (old, new)]
    slopes = slope_ratios(old, new, state) if state else {}
    scores, ratios, faults = {}, [], list(_losses(old, new))
    for column, (name, tag) in enumerate(old.config.outputs.items()):
        if name not in old.formulas.outputs_used:
            continue
        if (ratio := slopes.get(name)) and _contradicts(ratio):
            faults.append(
                f"Its slopes of {name} are {ratio.new:.2f} times those learned on line, and the old model's "
                f"{ratio.old:.2f} times. Check whether the meter was faulty during the history."
            )
        errors = np.array([each[:, column] - unseen.outputs[:, column] for each in predicted])
        errors = errors[:, np.isfinite(errors).all(axis=0)]
        if errors.shape[1] < LEAST_ROWS:
            continue
        was, now = np.abs(errors).mean(axis=1).tolist()
        scores[name] = OutputScore(was, now, tag.unit, ratio)
        ratios.append(_log_ratios(errors))
        if _is_clearly_above(ratios[-1], _WORSE):
            faults.append(
                f"Its error in {name} is {amount(now, tag.unit)}, and the old model's {amount(was)}."
            )
    if not ratios:
        faults.append(f"No output that the advice rests on has {LEAST_ROWS} readings in the unseen rows.")
    elif not _is_clearly_above(-(overall := np.mean(ratios, axis=0)), 1 / _BETTER):
        faults.append(f"It is not clearly better: {_in_words(overall)}.")
    reasons = faults or [f"It is better: {_in_words(overall)}."]
    return Comparison(not faults, reasons, list(_notes(old, new, slopes)), len(unseen.inputs), scores)


def open_balances(plant: PlantModel, rows: SteadyRows) -> Iterator[str]:
    """A plant that has aged still conserves mass and energy, so an open balance is a meter's fault."""
    config, balances = plant.config, plant.formulas.balances
    if not config.balances:
        return
    tags = dict(zip((*config.inputs, *config.outputs), (*rows.inputs.T, *rows.outputs.T), strict=True))
    unread = np.full(len(rows.inputs), np.nan)
    imbalances = balances.imbalances(
        np.column_stack([tags.get(name, unread) for name in balances.instruments])
    )
    for (name, balance), column in zip(config.balances.items(), imbalances.T, strict=True):
        if (condition := plant.formulas.balance_conditions.get(name)) is not None:
            with np.errstate(all="ignore"):
                holds = condition({**dict.fromkeys(condition.names, unread), **config.constants, **tags})
            column = np.where(holds, column, np.nan)
        if len(known := column[np.isfinite(column)]) >= LEAST_ROWS:
            worst = max((float(np.median(part)) for part in np.array_split(known, _STRETCHES)), key=abs)
            if abs(worst) > balance.tolerance:
                yield (
                    f"In the history, the balance {name} is open by {amount(worst, balance.unit, 3)}, with a "
                    f"tolerance of {balance.tolerance:g}. A meter was faulty: leave that period out."
                )


def _contradicts(ratio: SlopeRatio) -> bool:
    is_beyond_doubt = abs(ratio.new - 1) > max(abs(ratio.old - 1), _CLEAR * ratio.uncertainty)
    return is_beyond_doubt and not _LEAST_SLOPES <= ratio.new <= _MOST_SLOPES


def _log_ratios(errors: Floats) -> Floats:
    """`(2, n)` errors to the logarithm of the new over the old, for each stretch."""
    sizes = np.array([np.abs(part).mean(axis=1) for part in np.array_split(errors, _STRETCHES, axis=1)])
    logs = np.log(np.maximum(sizes, 1e-6 * sizes.max() + 1e-300))
    return np.asarray(logs[:, 1] - logs[:, 0])


def _is_clearly_above(log_ratios: Floats, ratio: float) -> bool:
    doubt = _CLEAR * log_ratios.std(ddof=1) / np.sqrt(len(log_ratios))
    return bool(log_ratios.mean() > max(np.log(ratio), doubt))


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _in_words(log_ratios: Floats) -> str:
    mean, least, most = map(_percent, np.exp([log_ratios.mean(), log_ratios.min(), log_ratios.max()]))
    return f"on the unseen rows its error is {mean} of the old model's ({least} to {most}, by period)"


def _losses(old: PlantModel, new: PlantModel) -> Iterator[str]:
    unknown = new.caveats_on("setpoint_never_moved") - old.caveats_on("setpoint_never_moved")
    setpoints = old.config.setpoints.items()
    if lost := [name for name, tag in setpoints if name in unknown and tag.locked is not True]:
        yield f"It would lock {', '.join(lost)}, which this history never moved."
    was, now = (plant.card and verdict_on(plant.card, plant.config) for plant in (old, new))
    if now and now.code == "not_ready" and not (was and was.code == "not_ready"):
        yield f"Training's verdict on it is: {now.message}"


def _notes(old: PlantModel, new: PlantModel, slopes: dict[str, SlopeRatio]) -> Iterator[str]:
    if not slopes:
        yield "The state folder holds no slopes learned on line, so none were compared."
    if old.card is None or old.card.learned_until is None:
        yield "The old model does not say when its history ended. If it saw these rows, they favour it."
    for name in old.config.setpoints:
        was, now = old.trained.get(name), new.trained[name]
        if was and now.high - now.low < (was.high - was.low) / 2:
            yield (
                f"The new model knows {name} from {now.low:.4g} to {now.high:.4g}, "
                f"and the old one from {was.low:.4g} to {was.high:.4g}."
            )
