"""Why a move that is not yet wholly entered should no longer be made."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.checklist import end_of_move
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.order import excess_on_the_way
from advisor.advice.patience import NEXT_ENTRY, OFFER, patience_s
from advisor.advice.planning.backoff import HELD
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import SearchSpace
from advisor.advice.records import Outcome, Reason
from advisor.advice.state import OpenMove
from advisor.advice.wording import duration
from advisor.model.arrays import Floats

_NOISE_IN_A_LIMIT = 0.005  # of its scale


def cause_to_withdraw(
    checked: Checked, plan: Plan | None, entries: Mapping[str, Entry], pending: OpenMove
) -> Reason | None:
    config, move = checked.plant.config, pending.move
    for step in move.steps:
        if step.setpoint not in config.setpoints:
            return Reason(code="problem_changed", message="The advisor's config has changed.")
        title, (low, high) = config.title(step.setpoint), config.bounds[step.setpoint]
        if not step.entered and step.setpoint in checked.locks:
            return Reason(code="setpoint_locked", tag=step.setpoint, message=f"{title} is now locked.")
        if not step.entered and not min(low, step.before) <= step.after <= max(high, step.before):
            return Reason(
                code="limit_at_risk", tag=step.setpoint, message=f"The bounds of {title} have changed."
            )
        entry = entries.get(step.setpoint)
        if step.actual is not None and entry and abs(step.after - entry.entered) > entry.reach + entry.noise:
            message = f"{title} has been set to another value, too far from the advised one for one step."
            return Reason(code="setpoint_moved", tag=step.setpoint, message=message)
    if plan is None:
        return None
    space, is_offered = plan.space, move.state == "offered"
    changes = end_of_move(pending, space.problem.names, space.present) - space.present
    if cause := _limit_at_risk(space, pending, changes):
        return cause
    waited_s = checked.time - pending.changed_at
    if waited_s > patience_s(config, OFFER if is_offered else NEXT_ENTRY):
        return Reason(code="move_too_old", message=f"Nothing was entered for {duration(waited_s)}.")
    if not is_offered:
        return None
    if pending.problem != checked.problem_key(space.preference.key):
        return Reason(code="problem_changed", message="The model or the trade-off has changed.")
    if move.purpose == "test" and (not config.moves.tests or checked.seen.snapshot.choices.no_tests):
        return Reason(code="problem_changed", message="Tests have been turned off.")
    return None


def _limit_at_risk(space: SearchSpace, pending: OpenMove, changes: Floats) -> Reason | None:
    """Would its end, or a state on the way if it has not begun, break a limit or worsen a broken one?"""
    move, names = pending.move, space.problem.names
    states = [changes]
    if move.state == "offered":
        order = [names.index(step.setpoint) for step in move.steps]
        states = [changes * np.isin(np.arange(len(changes)), order[: done + 1]) for done in range(len(order))]
    # A recovery is judged by the best guess, as it was chosen; and so is a move that is under way.
    share = HELD if move.state == "offered" and move.purpose != "recover" else 0.0
    excess = excess_on_the_way(space, np.array(states), share)
    is_stale = move.state == "offered" and move.purpose != "recover" and bool(np.any(space.now.past > 0))
    if excess.max() <= 0 and not is_stale:
        return None
    ahead = space.now if is_stale else space.prospect(space.present + states[int(np.argmax(excess))][None])
    name = space.limit_name(int(np.argmax(ahead.past[0] + share * ahead.backoff[0])))
    title = space.problem.plant.config.constraints[name].title(name)
    return Reason(code="limit_at_risk", tag=name, message=f"It would no longer keep the limit on {title}.")


def with_safe_way_out(checked: Checked, belief: Belief, outcome: Outcome) -> Outcome:
    """Both ends of a move belong to the load at which it was offered, so either may have become unsafe."""
    plant, names = checked.plant, list(checked.plant.config.inputs)
    steps = [step for step in outcome.steps if step.setpoint in names]
    # Row 0 is the plant as it is, at its very latest readings; then gone back, and finished.
    points = np.tile(checked.seen.latest_inputs(plant.config), (3, 1))
    for step in steps:
        points[1:, names.index(step.setpoint)] = step.before, step.after
    values = belief.evaluate(points).constraints
    past = np.maximum(np.maximum(plant.limit_low - values, values - plant.limit_high) / plant.limit_scale, 0)
    is_safe = dict(
        zip(("go_back", "finish"), np.all(past[1:] <= past[0] + _NOISE_IN_A_LIMIT, axis=1), strict=True)
    )
    is_upset = any(reason.code == "not_steady" and reason.tag in names for reason in checked.reasons)
    has_followed_load = is_upset and any(step.actual is not None for step in steps)
    # After an upset either way will do. Any other cause has ruled one of them out.
    ways = (
        [outcome.then]
        if outcome.cause is None or outcome.cause.code != "not_steady"
        else [outcome.then, *is_safe]
    )
    then = None if has_followed_load else next((way for way in ways if way and is_safe[way]), None)
    leave = " Its values no longer suit the plant, so leave the setpoints as they are." * (then is None)
    return outcome.model_copy(update={"then": then, "message": outcome.message + leave})
