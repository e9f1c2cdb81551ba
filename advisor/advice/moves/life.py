"""A move's life.

    offered -> entering -> settling -> judged
       |          |
       +----------+-> declined, or withdrawn for a stated cause

There is at most one move at a time. Its steps never change: another plan is another move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.checklist import is_touched, ticked
from advisor.advice.moves.choose import Proposal, choose_move, least_worth, worth
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.outcomes import judged, offer, unfinished
from advisor.advice.moves.search import excess_on_the_way
from advisor.advice.planning.front import NoAdvice, Plan
from advisor.advice.planning.space import USABLE_BACKOFF, SearchSpace
from advisor.advice.records import Outcome, Reason
from advisor.advice.state import Moves, OpenMove, Refusal, State, Typed
from advisor.advice.wording import duration, utc
from advisor.model.arrays import Floats

# People's times, in windows of the plant: for an offer to be taken up, for the next value to be entered,
# for a different value to be corrected, and before a declined move may be offered again.
_OFFER, _NEXT_ENTRY, _CORRECTION, _DECLINED, _DECLINED_RECOVERY = 12, 3, 1, 24, 3
_USUAL_WINDOW_S, _SHORTEST_WINDOW_S = 600.0, 20.0
_STILL_WORTH = (
    0.25  # of the least worth: an offer stands down to here, so that noise does not make it flicker
)
_LONGEST_WAIT = 6  # windows: a move for gain does not wait for a slower analyser
_SEARCH_EVERY = 0.45  # of the window, while there is nothing to gain and the target stands
_WAITS = {"collecting_data"}  # reasons for which a move is hidden, and not withdrawn


@dataclass(frozen=True)
class Progress:
    moves: Moves
    outcome: Outcome | None = None  # of a move that ended in this cycle
    reasons: tuple[Reason, ...] = ()
    proposal: Proposal | None = None  # behind a move that was offered in this cycle


def see_move_through(
    checked: Checked, learned: Learned | None, plan: Plan | None, entries: Mapping[str, Entry], state: State
) -> Progress:
    """There is a plan unless `checked.reasons` withhold the advice."""
    now, moves, target_id = checked.time, state.moves, state.target_id
    progress = Progress(
        moves.model_copy(update={"declined": [each for each in moves.declined if each.until > now]})
    )
    if moves.open is not None:
        pending = _advanced(checked, learned, entries, moves.open)
        progress = Progress(progress.moves.model_copy(update={"open": pending}))
        if outcome := _end_of(checked, plan, pending):
            progress = Progress(_closed(checked, progress.moves, outcome, entries), outcome)
    if plan is None or progress.moves.open is not None:
        return progress
    searched_at, searched_for = moves.nothing_to_gain or (-np.inf, 0)
    is_fresh = 0 <= now - searched_at < _SEARCH_EVERY * checked.plant.config.steady_state.window_s
    may_rest = is_fresh and searched_for == target_id and progress.outcome is None
    try:
        entries = _with_typed(entries, progress.moves, moves)
        proposal = choose_move(plan, entries, progress.moves, may_test=_may_test(checked), may_rest=may_rest)
    except NoAdvice as failure:
        return replace(progress, reasons=tuple(failure.reasons))
    fruitless = None if proposal else moves.nothing_to_gain if may_rest else (now, target_id)
    moves = progress.moves.model_copy(update={"undo": False, "nothing_to_gain": fruitless})
    if proposal is not None:
        pending = offer(checked, plan, proposal, entries, moves.count + 1, state.cycle + 1)
        # The new move starts from wherever the plant is, so the old one is neither finished nor undone.
        last = moves.last and moves.last.model_copy(update={"then": None})
        moves = moves.model_copy(update={"open": pending, "count": moves.count + 1, "last": last})
    return replace(progress, moves=moves, proposal=proposal)


def end_of_move(pending: OpenMove, names: list[str], present: Floats) -> Floats:
    """The named setpoints, as the plant will measure them once the move is entered as advised."""
    end = present.copy()
    for step in pending.move.steps:
        if step.setpoint in names and not step.entered:
            end[names.index(step.setpoint)] = (
                pending.departures[step.setpoint].measured + step.after - step.before
            )
    return end


def _may_test(checked: Checked) -> bool:
    return checked.plant.config.moves.tests and not checked.seen.snapshot.offline


def _patience_s(checked: Checked, windows: float) -> float:
    return windows * max(checked.plant.config.steady_state.window_s or _USUAL_WINDOW_S, _SHORTEST_WINDOW_S)


def _advanced(
    checked: Checked, learned: Learned | None, entries: Mapping[str, Entry], pending: OpenMove
) -> OpenMove:
    """With its steps ticked off, and in the state that follows from them."""
    move, now = pending.move, checked.time
    if move.state == "settling":
        return pending
    steps = ticked(checked.plant, checked.seen, entries, pending)
    marks = [[(step.entered, is_touched(step)) for step in listed] for listed in (steps, move.steps)]
    changed_at = pending.changed_at if marks[0] == marks[1] else now
    state, settles_at = "entering" if any(map(is_touched, steps)) else "offered", None
    # A different value that is left to stand was meant.
    is_meant = all(map(is_touched, steps)) and now - changed_at >= _patience_s(checked, _CORRECTION)
    if is_meant or all(step.entered for step in steps):
        state, settles_at = (
            "settling",
            utc(_last_change(learned, changed_at) + _settling_s(checked, learned, move.purpose)),
        )
    move = move.model_copy(update={"steps": steps, "state": state, "settles_at": settles_at})
    return pending.model_copy(update={"move": move, "changed_at": changed_at})


def _last_change(learned: Learned | None, seen_at: float) -> float:
    """When a setpoint last moved, which may be well before the cycle that saw it."""
    if learned is None or not len(log := learned.log):
        return seen_at
    columns = learned.belief.plant.setpoint_columns
    moved = (np.abs(log.inputs - log.inputs[-1]) > learned.least_change)[:, columns].any(axis=1)
    if not moved.any() or (np.abs(learned.belief.present - log.inputs[-1]) > learned.least_change).any():
        return seen_at
    earliest = seen_at - learned.belief.plant.config.schedule.interval_s
    return float(np.clip(log.end[np.flatnonzero(moved)[-1]], earliest, seen_at))


def _settling_s(checked: Checked, learned: Learned | None, purpose: str) -> float:
    """Until the slowest output that matters has all but settled, and then has been measured for a window."""
    plant = checked.plant
    window_s = plant.config.steady_state.window_s
    if learned is None:
        return 1.5 * window_s
    waits = [
        wait_s
        for (name, tag), wait_s, is_measured in zip(
            plant.config.outputs.items(), learned.settling_s, learned.belief.is_measured, strict=True
        )
        if name in plant.formulas.outputs_used and is_measured
        if purpose == "test" or not tag.analyser or wait_s <= _LONGEST_WAIT * window_s
    ]
    return window_s + float(max(waits, default=window_s / 2))


def _end_of(checked: Checked, plan: Plan | None, pending: OpenMove) -> Outcome | None:
    move, now = pending.move, checked.time
    causes = [reason for reason in checked.reasons if reason.code not in _WAITS]
    if move.state == "settling":
        assert move.settles_at is not None
        if stopped := [reason for reason in causes if reason.code == "not_running"]:
            return unfinished(checked, pending, stopped[0])
        if plan is None:
            return None
        ahead = plan.space.now
        has_had_time = (
            move.purpose != "recover"
            or now - pending.changed_at > 3 * checked.plant.config.steady_state.window_s
        )
        is_broken = has_had_time and bool(np.any(ahead.past > ahead.backoff / 2))
        return (
            judged(checked, plan.space, pending)
            if is_broken or now >= move.settles_at.timestamp() - 1e-3
            else None
        )
    response = checked.seen.snapshot.choices.response
    if response is not None and response.decision == "declined" and response.move_id == move.id:
        return unfinished(checked, pending, None, declined_by=response)
    cause = causes[0] if causes else _cause_to_withdraw(checked, plan, pending)
    return unfinished(checked, pending, cause) if cause else None


def _cause_to_withdraw(checked: Checked, plan: Plan | None, pending: OpenMove) -> Reason | None:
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
    if plan is None:
        return None
    space, is_offered = plan.space, move.state == "offered"
    changes = end_of_move(pending, space.problem.names, space.present) - space.present
    if cause := _limit_at_risk(space, pending, changes):
        return cause
    waited_s = checked.time - pending.changed_at
    if waited_s > _patience_s(checked, _OFFER if is_offered else _NEXT_ENTRY):
        return Reason(code="move_too_old", message=f"Nothing was entered for {duration(waited_s)}.")
    if not is_offered:
        return None
    if pending.problem != checked.problem_key(space.preference.key):
        return Reason(code="problem_changed", message="The model or the trade-off has changed.")
    if move.purpose == "recover":
        is_needed = np.any(space.now.past + space.now.backoff / 2 > 0) or not pending.expects_gain
    else:
        ahead = space.forecast(space.present + changes[None])
        value = (
            worth(space, ahead, may_test=True)
            if move.purpose == "test" and _may_test(checked)
            else ahead.gain
        )
        is_needed = value[0] > _STILL_WORTH * least_worth(space) or not pending.expects_gain
    return None if is_needed else Reason(code="no_longer_worth_it", message="It is no longer worth making.")


def _limit_at_risk(space: SearchSpace, pending: OpenMove, changes: Floats) -> Reason | None:
    """Would its end, or a state on the way if it has not begun, break a limit or worsen a broken one?"""
    move, names = pending.move, space.problem.names
    states = [changes]
    if move.state == "offered":
        order = [names.index(step.setpoint) for step in move.steps]
        states = [changes * np.isin(np.arange(len(changes)), order[: done + 1]) for done in range(len(order))]
    # A recovery is judged by the best guess, as it was chosen; and so is a move that is under way.
    share = 1 - USABLE_BACKOFF if move.state == "offered" and move.purpose != "recover" else 0.0
    excess = excess_on_the_way(space, np.array(states), share)
    is_stale = move.state == "offered" and move.purpose != "recover" and bool(np.any(space.now.past > 0))
    if excess.max() <= 0 and not is_stale:
        return None
    ahead = space.now if is_stale else space.forecast(space.present + states[int(np.argmax(excess))][None])
    name = space.limit_name(int(np.argmax(ahead.past[0] + share * ahead.backoff[0])))
    title = space.problem.plant.config.constraints[name].title(name)
    return Reason(code="limit_at_risk", tag=name, message=f"It would no longer keep the limit on {title}.")


def _closed(checked: Checked, moves: Moves, outcome: Outcome, entries: Mapping[str, Entry]) -> Moves:
    typed, declined = dict(moves.typed), moves.declined
    for step in outcome.steps:
        if step.entered and outcome.ended == "judged" and step.setpoint in entries:
            measured, size = entries[step.setpoint].measured, abs(step.after - step.before)
            if abs(measured - step.after) <= size:  # or it has been changed again since
                typed[step.setpoint] = Typed(value=step.after, measured=measured)
    if outcome.ended == "declined":
        until = checked.time + _patience_s(
            checked, _DECLINED_RECOVERY if outcome.purpose == "recover" else _DECLINED
        )
        directions = {step.setpoint: float(np.sign(step.after - step.before)) for step in outcome.steps}
        declined = [*declined, Refusal(until=until, directions=directions)]
    return moves.model_copy(
        update={"open": None, "last": outcome, "typed": typed, "declined": declined, "undo": outcome.lost}
    )


def _with_typed(entries: Mapping[str, Entry], moves: Moves, before: Moves) -> dict[str, Entry]:
    """With what was entered in the move that has just been judged."""
    fresh = {name: typed for name, typed in moves.typed.items() if typed is not before.typed.get(name)}
    return {
        name: replace(entry, entered=fresh[name].value, source="advice")
        if name in fresh and entry.source != "tag"
        else entry
        for name, entry in entries.items()
    }
