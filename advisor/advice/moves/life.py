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
from advisor.advice.moves.choose import Proposal, choose_move
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.half_entered import followed_up
from advisor.advice.moves.offsets import typed_after, with_typed
from advisor.advice.moves.outcomes import judged, offer, unfinished
from advisor.advice.moves.timing import last_change, settling_s
from advisor.advice.moves.withdrawal import cause_to_withdraw, with_safe_way_out
from advisor.advice.patience import CORRECTION, DECLINED, DECLINED_RECOVERY, OFFER, patience_s
from advisor.advice.planning.front import NoAdvice, Plan
from advisor.advice.records import Outcome, Reason
from advisor.advice.state import Moves, OpenMove, Refusal, State
from advisor.advice.wording import utc

_SEARCH_EVERY = 0.45  # of the window, while there is nothing to gain and the target stands
_RECOVERY = 3  # windows that a recovery is given, before a limit still broken calls for the next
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
    """There is a plan unless `checked.reasons` withhold the advice. `state.time` is the last cycle's."""
    moves, outcome = state.moves, None
    declined = [each for each in moves.declined if each.until > checked.time]
    pending = moves.open and _advanced(checked, learned, entries, moves.open, state.time)
    moves = moves.model_copy(update={"declined": declined, "open": pending})
    if pending is not None and (outcome := _end_of(checked, plan, entries, pending)):
        moves = _closed(checked, moves, outcome, entries)
        entries = with_typed(entries, moves.typed)
    if (last := moves.last) is not None and last.then:
        last = followed_up(checked, entries, last, has_plan=plan is not None)
        if learned is not None and last.then:
            last = followed_up(
                checked, entries, with_safe_way_out(checked, learned.belief, last), has_plan=plan is not None
            )
        moves, outcome = moves.model_copy(update={"last": last}), outcome and last
    if plan is None or moves.open is not None:
        return Progress(moves, outcome)
    try:
        return _with_next_move(checked, plan, entries, Progress(moves, outcome), state)
    except NoAdvice as failure:
        return Progress(moves, outcome, tuple(failure.reasons))


def _with_next_move(
    checked: Checked, plan: Plan, entries: Mapping[str, Entry], progress: Progress, state: State
) -> Progress:
    config, moves, now = checked.plant.config, progress.moves, checked.time
    searched_at, searched_for = moves.nothing_to_gain or (-np.inf, 0)
    is_fresh = 0 <= now - searched_at < _SEARCH_EVERY * config.steady_state.window_s
    may_rest = is_fresh and searched_for == state.target_id and progress.outcome is None
    may_test = config.moves.tests and not checked.seen.snapshot.offline
    proposal = choose_move(plan, entries, moves, may_test=may_test, may_rest=may_rest)
    if proposal is None:
        fruitless = moves.nothing_to_gain if may_rest else (now, state.target_id)
        return replace(progress, moves=moves.model_copy(update={"undo": False, "nothing_to_gain": fruitless}))
    pending = offer(checked, plan, proposal, entries, moves.count + 1, state.cycle + 1)
    # The new move starts from wherever the plant is, so the old one is neither finished nor undone.
    last = moves.last and moves.last.model_copy(update={"then": None})
    moves = moves.model_copy(
        update={
            "open": pending,
            "count": moves.count + 1,
            "last": last,
            "undo": False,
            "nothing_to_gain": None,
        }
    )
    return Progress(moves, progress.outcome and last, proposal=proposal)


def _advanced(
    checked: Checked,
    learned: Learned | None,
    entries: Mapping[str, Entry],
    pending: OpenMove,
    last_cycle: float,
) -> OpenMove:
    """With its steps ticked off, and in the state that follows from them."""
    plant, move, now = checked.plant, pending.move, checked.time
    if move.state == "settling":
        return pending
    steps = ticked(plant, checked.seen, entries, pending)
    marks = [[(step.entered, is_touched(step)) for step in listed] for listed in (steps, move.steps)]
    changed_at = pending.changed_at if marks[0] == marks[1] else now
    state, settles_at = "entering" if any(map(is_touched, steps)) else "offered", None
    # A different value that is left to stand was meant.
    is_meant = all(map(is_touched, steps)) and now - changed_at >= patience_s(plant.config, CORRECTION)
    if is_meant or all(step.entered for step in steps):
        entered_at = last_change(learned, last_cycle, changed_at)
        state, settles_at = "settling", utc(entered_at + settling_s(plant, learned, move.purpose))
    move = move.model_copy(update={"steps": steps, "state": state, "settles_at": settles_at})
    return pending.model_copy(update={"move": move, "changed_at": changed_at})


def _end_of(
    checked: Checked, plan: Plan | None, entries: Mapping[str, Entry], pending: OpenMove
) -> Outcome | None:
    move, response = pending.move, checked.seen.snapshot.choices.response
    cause = next((reason for reason in checked.reasons if reason.code not in _WAITS), None)
    if move.settles_at is not None:
        return _end_of_settling(checked, plan, pending, cause, checked.time - move.settles_at.timestamp())
    if response is not None and response.decision == "declined" and response.move_id == move.id:
        return unfinished(checked, pending, None, declined_by=response)
    cause = cause or cause_to_withdraw(checked, plan, entries, pending)
    return unfinished(checked, pending, cause) if cause else None


def _end_of_settling(
    checked: Checked, plan: Plan | None, pending: OpenMove, cause: Reason | None, overdue_s: float
) -> Outcome | None:
    """A move outlasts a passing fault. After a long one, what the plant shows is no longer its doing."""
    config = checked.plant.config
    if cause is not None and (cause.code == "not_running" or overdue_s > patience_s(config, OFFER)):
        return unfinished(checked, pending, cause)
    if plan is None:
        return None
    now, waited_s = plan.space.now, checked.time - pending.changed_at
    has_had_time = pending.move.purpose != "recover" or waited_s > _RECOVERY * config.steady_state.window_s
    is_broken = has_had_time and bool(np.any(now.past > now.backoff / 2))
    return judged(checked, plan.space, pending) if is_broken or overdue_s >= -1e-3 else None


def _closed(checked: Checked, moves: Moves, outcome: Outcome, entries: Mapping[str, Entry]) -> Moves:
    declined = moves.declined
    if outcome.ended == "declined":
        windows = DECLINED_RECOVERY if outcome.purpose == "recover" else DECLINED
        until = checked.time + patience_s(checked.plant.config, windows)
        directions = {step.setpoint: float(np.sign(step.after - step.before)) for step in outcome.steps}
        declined = [*declined, Refusal(until=until, directions=directions)]
    typed = typed_after(checked.plant, outcome, entries, moves.typed)
    return moves.model_copy(
        update={"open": None, "last": outcome, "typed": typed, "declined": declined, "undo": outcome.lost}
    )
