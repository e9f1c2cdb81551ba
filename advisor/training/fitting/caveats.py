"""The ways in which data falls short of supporting advice."""

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Caveat
from advisor.training.exports.series import mean_between, quantiles
from advisor.training.fitting.cleaning import Rows

_LEAST_SKILL = 0.5  # the share of an output's variation that must be explained
_LEAST_TRAVEL = 0.08  # of a setpoint's bounds
_TOGETHER = 0.95  # the share of a setpoint's variation that other inputs explain


def setpoint_caveats(config: Config, x: Floats) -> list[Caveat]:
    names = list(config.inputs)
    low, middle, high = quantiles(x, [0.01, 0.5, 0.99])
    caveats, resting = [], set()
    for name, (least, most) in config.bounds.items():
        at = names.index(name)
        # Bounds far wider than the setpoint's own size say nothing of what a real move is.
        scale = min(most - least, max(abs(middle[at]), 0.1 * (most - least)))
        if high[at] - low[at] <= _LEAST_TRAVEL * scale:
            resting.add(at)
            message = (
                f"{name} never moved (it stayed from {low[at]:.5g} to {high[at]:.5g}, in bounds of {least:g} "
                f"to {most:g}), so its effect is unknown and no move of it will be advised. Step it across "
                "its bounds or narrow them, and train again."
            )
            caveats.append(Caveat(code="setpoint_never_moved", names=[name], message=message))
    moving = [at for at in range(len(names)) if at not in resting and high[at] > low[at]]
    for group in _groups_moving_together(x[:, moving], [names[at] for at in moving], config):
        message = (
            f"{', '.join(group[:-1])} and {group[-1]} only moved together, so their separate effects are "
            "unknown and advice will keep them together. Step each setpoint alone, and train again."
        )
        caveats.append(Caveat(code="setpoints_moved_together", names=group, message=message))
    return caveats


def _groups_moving_together(x: Floats, names: list[str], config: Config) -> list[list[str]]:
    if len(names) < 2:
        return []
    correlation = np.asarray(np.corrcoef(x.T))
    groups: list[set[int]] = []
    for at, name in enumerate(names):
        if name in config.setpoints and (partners := _explained_by(correlation, at)):
            group = {at, *partners}
            joined = [other for other in groups if other & group]
            groups = [*(other for other in groups if not other & group), group.union(*joined)]
    return [[names[at] for at in sorted(group)] for group in groups]


def _explained_by(correlation: Floats, target: int) -> list[int]:
    """The few columns that between them explain the target, most telling first; empty if none do."""
    left, partners = correlation.copy(), list[int]()
    while left[target, target] > 1 - _TOGETHER:
        gains = left[target] ** 2 / np.maximum(np.diag(left), 1e-9)
        gains[target] = 0
        best = int(np.argmax(gains))
        if gains[best] < 0.002:
            return []
        partners.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    return partners


def output_caveats(config: Config, trained: Rows, held: Rows, predicted: Floats) -> list[Caveat]:
    """`predicted` is for the held-out rows' calm inputs."""
    caveats = []
    for at, name in enumerate(config.outputs):
        known = ~np.isnan(held.calm_y[:, at])
        measured = held.calm_y[known, at]
        errors = measured - predicted[known, at]
        # A quiet held-out stretch must not condemn a model that explains the moves before it.
        variance = max(float(np.var(measured)), float(np.nanvar(trained.calm_y[:, at])))
        if variance <= (1e-6 * np.mean(measured)) ** 2 and np.allclose(predicted[known, at], measured):
            message = f"{name} never changed in the data, so its response is unknown. Check its sensor."
            caveats.append(Caveat(code="output_not_predicted", names=[name], message=message))
            continue
        error, tracked_error = np.mean(errors**2), np.mean(_less_slow_part(errors) ** 2)
        skill = 1 - error / max(variance, 1e-300)
        # Tracking alone follows any slow signal, so the model is credited only with what it adds.
        tracked_skill = 1 - tracked_error / (np.mean(_less_slow_part(measured) ** 2) + 1e-300)
        if (
            skill < 0.95
            and tracked_skill >= _LEAST_SKILL
            and (skill < _LEAST_SKILL or tracked_error < error / 2)
        ):
            message = (
                f"{name} drifts: its held-out error is {error**0.5:.3g}, or {tracked_error**0.5:.3g} once a "
                "slow bias is tracked. Keep it measured, so that the bias correction can follow it."
            )
            caveats.append(Caveat(code="output_drifts", names=[name], message=message))
        elif skill < _LEAST_SKILL:
            message = (
                f"{name} is not predicted: the model explains {max(skill, 0):.0%} of its variation on "
                "held-out rows, so advice that rests on it is withheld. Add the inputs that drive it, or "
                "set its `dead_time_s`, and train again."
            )
            caveats.append(Caveat(code="output_not_predicted", names=[name], message=message))
    return caveats


def _less_slow_part(values: Floats) -> Floats:
    """Each value less the mean of those before it, over a twentieth of the rows."""
    stop = np.arange(1, len(values))
    first = np.maximum(stop - max(20, len(values) // 20), 0)
    return values[1:] - mean_between(values[:, None], first, stop)[:, 0]
