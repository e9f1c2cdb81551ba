"""The ways in which data falls short of supporting advice."""

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Caveat
from advisor.model.formulas import Formulas
from advisor.training.exports.series import mean_between, quantiles
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.movement import Movement

_LEAST_SKILL = 0.5  # the share of an output's variation that must be explained
_FLAT = 6.0  # an output that stays so many standard deviations inside its limits is held flat
_QUIET = 0.01  # held-out rows in which the model expects less than this share of the usual variance


def setpoint_caveats(config: Config, moved: dict[str, Movement], x: Floats) -> list[Caveat]:
    caveats, never_held, groups = [], [], []
    for name, movement in moved.items():
        at, title = list(config.inputs).index(name), config.title(name)
        is_sound = movement.is_stepped and movement.manner == "held"
        if movement.manner == "rests":
            (low, high), (least, most) = quantiles(x[:, [at]], [0.01, 0.99])[:, 0], config.bounds[name]
            message = (
                f"{title} never moved (it stayed from {low:.5g} to {high:.5g}, in bounds of {least:g} "
                f"to {most:g}), so its effect is unknown and no move of it will be advised. Step it across "
                "its bounds or narrow them, and train again."
            )
            caveats.append(Caveat(code="setpoint_never_moved", names=[name], message=message))
        elif movement.answers:
            message = f"{title} was moved in answer to {config.title(movement.answers)}, so " + (
                "its gains come from its steps, and not from the levels."
                if is_sound
                else "the history cannot tell its effect, nor even the sign. Step it, or declare its `gains`."
            )
            caveats.append(
                Caveat(code="setpoint_follows_output", names=[name, movement.answers], message=message)
            )
        elif movement.all_gain:
            message = (
                f"{title} was never held, though by the history one end of its range is best in every way. "
                "If a controller moves it against an upset, its fitted effect may have the wrong sign. "
                "Step it, or declare its `gains`."
            )
            caveats.append(Caveat(code="setpoint_never_held", names=[name], message=message))
        elif movement.manner in ("jumps", "wanders") and not movement.partners:
            never_held.append(name)
        if movement.partners and not movement.is_tied and movement.partners not in groups:
            groups.append(movement.partners)
    for group in groups:
        message = (
            f"{_listed(group, config)} only moved together, so their separate effects are unknown and advice "
            "will keep them together. Step each setpoint alone, and train again."
        )
        caveats.append(Caveat(code="setpoints_moved_together", names=group, message=message))
    if never_held:
        message = (
            f"The history has too few clean steps of {_listed(never_held, config)} to tell cause from "
            "effect, so the gains are in doubt. A step test, or rows closer in time, would settle them."
        )
        caveats.append(Caveat(code="setpoint_never_held", names=never_held, message=message))
    return caveats


def sign_caveats(config: Config, contradicted: Mask) -> list[Caveat]:
    inputs, outputs = list(config.inputs), list(config.outputs)
    return [
        Caveat(
            code="gain_contradicted",
            names=[inputs[row], outputs[column]],
            message=f"The history contradicts the declared effect of {config.title(inputs[row])} on "
            f"{config.title(outputs[column])}. The model has the declared sign, and a guess at the size.",
        )
        for row, column in np.argwhere(contradicted)
    ]


def output_caveats(
    config: Config, trained: Rows, held: Rows, predicted: Floats, *, is_stepped: bool
) -> list[Caveat]:
    """`predicted` is for the held-out rows. With `is_stepped`, clean steps show every setpoint's effect."""
    caveats = []
    for at, name in enumerate(config.outputs):
        known, usual = ~np.isnan(held.y[:, at]), float(np.nanvar(trained.y[:, at]))
        is_flat = usual > 0 and room_of(config, name, np.append(trained.y[:, at], held.y[:, at])) > _FLAT
        found = _judge_output(
            name, config.title(name), held.y[known, at], predicted[known, at], usual, is_stepped
        )
        caveats += [] if is_flat else found
    return caveats


def room_of(config: Config, name: str, values: Floats) -> float:
    """How many standard deviations an output keeps from its limits; 0 if more than limits rest on it."""
    formulas = Formulas(config)
    others = [
        formula
        for key, formula in formulas.constraints.items()
        if config.constraints[key].value.strip() != name
    ]
    limits = [limit for limit in config.constraints.values() if limit.value.strip() == name]
    if not limits or name in formulas.outputs_in([*formulas.objectives.values(), *others]):
        return 0.0
    mean = float(np.nanmean(values))
    gaps = [
        side * (end - mean)
        for each in limits
        for side, end in ((-1, each.min), (1, each.max))
        if end is not None
    ]
    return min(gaps) / max(float(np.nanstd(values)), 1e-9 * abs(mean), 1e-30)


def _judge_output(
    name: str, title: str, measured: Floats, predicted: Floats, usual: float, is_stepped: bool
) -> list[Caveat]:
    variance, errors = max(float(np.var(measured)), usual), measured - predicted
    if variance <= (1e-6 * np.mean(measured)) ** 2 and np.allclose(predicted, measured):
        message = f"{title} never changed in the data, so its response is unknown. Check its sensor."
        return [Caveat(code="output_not_predicted", names=[name], message=message)]
    error, tracked_error = float(np.mean(errors**2)), float(np.mean(_less_slow_part(errors) ** 2))
    skill, r2 = 1 - error / max(variance, 1e-300), 1 - error / max(float(np.var(measured)), 1e-300)
    # A quiet held-out stretch must not condemn a model that explains the moves before it.
    is_quiet = np.maximum(np.var(predicted), np.var(measured)) < _QUIET * usual
    fails = skill < _LEAST_SKILL or (r2 <= 0 and not is_quiet)
    # Tracking alone follows any slow signal, so the model is credited only with what it adds.
    tracked_skill = 1 - tracked_error / (np.mean(_less_slow_part(measured) ** 2) + 1e-300)
    follows_moves = tracked_skill >= _LEAST_SKILL or is_stepped
    if fails and not follows_moves:
        how = "no better than by its mean" if r2 <= 0 else f"only to {max(skill, 0):.0%} of its variation"
        message = (
            f"{title} is predicted {how} on held-out rows, so no move for gain rests on it until it has been "
            "learned on the plant. Add the inputs that drive it, or set its `dead_time_s`, and train again."
        )
        return [Caveat(code="output_not_predicted", names=[name], message=message)]
    if (fails or (skill < 0.95 and (follows_moves or is_quiet))) and tracked_error < error / 2:
        message = (
            f"{title} drifts for a reason that is in no input: its held-out error is {error**0.5:.3g}, or "
            f"{tracked_error**0.5:.3g} once the drift is tracked. Keep it measured, so that the advisor "
            "can follow it."
        )
        return [Caveat(code="output_drifts", names=[name], message=message)]
    return []


def _less_slow_part(values: Floats) -> Floats:
    """Each value less the mean of those before it, over a twentieth of the rows."""
    stop = np.arange(1, len(values))
    first = np.maximum(stop - max(20, len(values) // 20), 0)
    return values[1:] - mean_between(values[:, None], first, stop)[:, 0]


def _listed(names: list[str], config: Config) -> str:
    *others, last = map(config.title, names)
    return f"{', '.join(others)} and {last}" if others else last
