"""How each setpoint came to move, which decides how far a slope fitted to it can be believed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.training.exports.series import mean_between, quantiles
from advisor.training.fitting.model import Model
from advisor.training.fitting.regression import unexplained
from advisor.training.fitting.steps import Grid, Steps, is_held

Manner = Literal[
    "rests",  # it never moved
    "held",  # it moved in steps, and stayed
    "designed",  # each row is a separate trial, with no time
    "jumps",  # it has a new value in each row, unrelated to the last
    "wanders",  # it is always on the move, as under a controller
]

_FEWEST_STEPS = 5
_ALONE = 0.3  # beside a step made alone, no other input moves by more than this share of it
TOGETHER = 0.95  # the share of a setpoint's variation that other inputs explain
_LEAST_TRAVEL = 0.08  # of a setpoint's bounds
_UNRELATED = 0.3  # the correlation of one row with the next
_ANSWER_SIGMAS, _ANSWER_SHARE = 4.0, 0.05  # how surely, and how much of its moves, an output must foretell
_NEGLIGIBLE = 0.02  # of an objective's or a limit's variation


@dataclass(frozen=True)
class Movement:
    manner: Manner
    steps: int  # clean ones
    is_stepped: bool  # they are enough to tell its effect, and not only made along with others
    partners: list[str]  # it moved only along with these; it is among them
    is_tied: bool  # as an `equals` constraint demands, which the advice keeps too
    answers: str | None  # the output that foretells its moves
    all_gain: bool  # it was never held, and by the fit one end of its range is better in every way
    quick_ratios: Floats  # (outputs,): how far each moves within one settling time, for one unit that it does


def movements(
    config: Config, x: Floats, grid: Grid, steps: Steps, model: Model, *, timed: bool
) -> dict[str, Movement]:
    """`x` is the rows that the model was fitted to."""
    names = list(config.inputs)
    manners = {name: _manner(config, name, x, grid, steps, timed=timed) for name in config.setpoints}
    moving = [
        at
        for at, name in enumerate(names)
        if manners.get(name) != "rests" and np.ptp(quantiles(x[:, [at]], [0.01, 0.99]))
    ]
    groups = _groups_moving_together(x[:, moving], [names[at] for at in moving], config)
    if not grid.settle_s:
        # Rows this far apart cannot tell a step from a quick move along with the others.
        manners.update({name: "wanders" for group in groups for name in group if manners.get(name) == "held"})
    formulas = Formulas(config).constraints
    ties = [formulas[key].names for key, limit in config.constraints.items() if limit.equals is not None]
    of_inputs, of_outputs = _quick_changes(grid, grid.x), _quick_changes(grid, grid.y)
    return {
        name: Movement(
            manner,
            int(np.count_nonzero(steps.sizes[:, names.index(name)])),
            _is_stepped(steps, names.index(name), x.std(axis=0)),
            partners := next((group for group in groups if name in group), []),
            any(partners and tie.issuperset(partners) for tie in ties),
            None if manner in ("rests", "designed") else _output_answered(config, name, manner, grid, steps),
            manner in ("jumps", "wanders") and _is_all_gain(config, name, x, model),
            of_outputs / (of_inputs[names.index(name)] or np.inf),
        )
        for name, manner in manners.items()
    }


def _manner(config: Config, name: str, x: Floats, grid: Grid, steps: Steps, *, timed: bool) -> Manner:
    at, (least, most) = list(config.inputs).index(name), config.bounds[name]
    low, middle, high = quantiles(x[:, [at]], [0.01, 0.5, 0.99])[:, 0]
    # Bounds far wider than the setpoint's own size say nothing of what a real move is.
    if high - low <= _LEAST_TRAVEL * min(most - least, max(abs(middle), 0.1 * (most - least))):
        return "rests"
    column = grid.x[np.diff(grid.position, prepend=-np.inf) > 0, at]
    if np.mean(np.diff(column) ** 2) >= 2 * (1 - _UNRELATED) * np.var(column):
        return "jumps" if timed else "designed"
    return "held" if is_held(grid, at, steps.sizes[:, at]) else "wanders"


def _is_stepped(steps: Steps, at: int, spreads: Floats) -> bool:
    sizes = steps.sizes / np.where(spreads > 0, spreads, np.inf)
    own, others = sizes[:, at], np.delete(sizes, at, axis=1)
    if np.count_nonzero(own) < _FEWEST_STEPS:
        return False
    alone = np.all(np.abs(others) < _ALONE * np.abs(own[:, None]), axis=1) & (own != 0)
    is_apart = np.var(unexplained(own[:, None], others)) >= (1 - TOGETHER) * np.var(own)
    return bool(is_apart or np.count_nonzero(alone) >= _FEWEST_STEPS)


def _quick_changes(grid: Grid, values: Floats) -> Floats:
    """The root mean square of each column's change from one settling time to the next."""
    means, unbroken = grid.blocks(values)
    changes = np.diff(means, axis=0)[unbroken]
    return np.asarray(
        np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(np.isfinite(changes).sum(axis=0), 1))
    )


def _output_answered(config: Config, name: str, manner: Manner, grid: Grid, steps: Steps) -> str | None:
    """The output that best foretells the setpoint's next move, beyond what the inputs themselves do."""
    at = list(config.inputs).index(name)
    measured = [column for column, other in enumerate(config.inputs) if other not in config.setpoints]
    if manner == "held":
        own = (steps.sizes[:, at] != 0) & (steps.began >= grid.window)
        first, stop = steps.began[own] - grid.window, steps.began[own]
        moves, y = steps.sizes[own, at], mean_between(grid.y, first, stop)
        given = np.hstack([mean_between(grid.x, first, stop), steps.sizes[own][:, measured]])
    else:
        (x, unbroken), y = grid.blocks(grid.x), grid.blocks(grid.y)[0]
        now = 1 + np.flatnonzero(unbroken[:-1] & unbroken[1:])
        moves, y = x[now + 1, at] - x[now, at], y[now]
        given = np.hstack([x[now], x[now - 1], x[now + 1][:, measured]])
    shares = {}
    for output, column in zip(config.outputs, y.T, strict=True):
        known = ~np.isnan(column)
        if (freedom := np.count_nonzero(known) - given.shape[1] - 2) < 10:
            continue
        pair = np.column_stack([moves, column])[known]
        left = unexplained(pair, given[known])
        if np.all(left.std(axis=0) > 1e-3 * pair.std(axis=0) + 1e-9 * np.abs(pair).max(axis=0)):
            share = np.asarray(np.corrcoef(left.T))[0, 1] ** 2
            if share >= _ANSWER_SHARE and freedom * share >= _ANSWER_SIGMAS**2 * (1 - share):
                shares[output] = share
    return max(shares, key=lambda output: shares[output], default=None)


def _is_all_gain(config: Config, name: str, x: Floats, model: Model) -> bool:
    """Whether moving one way helps some objective, and costs no objective or limit anything.

    Nobody keeps moving such a setpoint all over its range. So something moved it for a reason that the data
    lacks, and the fit has taken the effect of that reason for the setpoint's own.
    """
    formulas, x = Formulas(config), x[:: 1 + len(x) // 500]

    def costs(inputs: Floats) -> Floats:
        columns = [*inputs.T, *model(inputs).T]
        values = formulas.complete(dict(zip([*config.inputs, *config.outputs], columns, strict=True)))
        terms = [goal.sign * formulas.objectives[key](values) for key, goal in config.objectives.items()]
        for key, limit in config.constraints.items():
            ends = ((-1, limit.min), (1, limit.max))
            terms += [sign * formulas.constraints[key](values) for sign, end in ends if end is not None]
        return np.array([np.broadcast_to(term, len(inputs)) for term in terms], dtype=float)

    nudge = 0.1 * x.std(axis=0) * (np.array(list(config.inputs)) == name)
    with np.errstate(all="ignore"):
        rise = (costs(x + nudge) - costs(x - nudge)) / (0.2 * costs(x).std(axis=1, keepdims=True))
    for change in (rise, -rise):
        helps = np.mean(change[: len(config.objectives)] < -_NEGLIGIBLE, axis=1) > 0.9
        if helps.any() and np.all(np.mean(change > _NEGLIGIBLE, axis=1) < 0.1):
            return True
    return False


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
    while left[target, target] > 1 - TOGETHER:
        gains = left[target] ** 2 / np.maximum(np.diag(left), 1e-9)
        gains[target] = 0
        best = int(np.argmax(gains))
        if gains[best] < 0.002:
            return []
        partners.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    return partners
