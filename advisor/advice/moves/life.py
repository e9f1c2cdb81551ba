"""A move's life, as `TRANSITIONS` has it.

There is at most one move at a time. Its steps never change: another plan is another move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.checklist import is_touched, ticked
from advisor.advice.moves.choose import Schedule, choose
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.half_entered import followed_up
from advisor.advice.moves.offsets import typed_after, with_typed
from advisor.advice.moves.outcomes import judged, offer, unfinished
from advisor.advice.moves.rules import rules_for, with_switches
from advisor.advice.moves.timing import last_change, settling_s
from advisor.advice.moves.withdrawal import cause_to_withdraw, with_safe_way_out
from advisor.advice.patience import CORRECTION, NEXT_ENTRY, OFFER, patience_s
from advisor.advice.planning.front import Plan
from advisor.advice.records import Outcome, Reason
from advisor.advice.state import Moves, OpenMove, State
from advisor.advice.wording import utc
from advisor.clock import DAY_S

Event = Literal[
    "none_entered",
    "some_entered",
    "all_entered",  # or each has a value that has been left to stand
    "declined",
    "ruled_out",  # by a reason to withhold, or a cause to withdraw it
    "outdone",  # it is no longer the start of a good plan
    "settled",
    "limit_calls",  # for the next move
    "lost_sight",  # the plant stopped, or could not be judged for long
]
# From each state, where each event leads. Any other event changes nothing. A state with no row is an end.
TRANSITIONS: dict[str, dict[Event, str]] = {
    "offered": {
        "some_entered": "entering",
        "all_entered": "settling",
        "declined": "declined",
        "ruled_out": "withdrawn",
        "outdone": "withdrawn",
    },
    "entering": {
        "none_entered": "offered",
        "all_entered": "settling",
        "declined": "declined",
        "ruled_out": "withdrawn",
    },
    "settling": {"settled": "judged", "limit_calls": "judged", "lost_sight": "withdrawn"},
}

_WAITS = {"collecting_data"}  # reasons for which a move is hidden, and not withdrawn
_SHARE_OF_ANSWER = 0.3  # chosen: of the latest time that operators took, in the usual one
_TESTS_KEPT = 100
_OUTDONE = Reason(code="no_longer_worth_it", message="It is no longer worth making.")
_STOPPED = Reason(code="not_earning", message="The meters do not bear out the advice.")
_NO_SAFE_STEP = Reason(
    code="no_safe_step",
    message="A limit is broken, and no allowed step leads back. Run the plant by its procedures.",
)


@dataclass(frozen=True)
class Progress:
    moves: Moves
    outcome: Outcome | None = None  # of a move that ended in this cycle
    reasons: tuple[Reason, ...] = ()
    schedule: Schedule | None = None


def see_move_through(
    checked: Checked, learned: Learned | None, plan: Plan | None, entries: Mapping[str, Entry], state: State
) -> Progress:
    """There is a plan unless `checked.reasons` withhold the advice. `state.time` is the last cycle's."""
    moves = _with_entries(checked, learned, entries, state)
    outcome, schedule = None, None
    if (pending := moves.open) is not None:
        # A plan in doubt serves for recoveries alone.
        doubts = list(plan.doubts) if plan and pending.move.purpose != "recover" else []
        event, cause = _event(checked.withheld_for(doubts), None if doubts else plan, entries, pending)
        if event is None and plan is not None:
            event, cause, schedule = _event_of_plan(checked, plan, entries, moves, pending, state)
        if outcome := _outcome(checked, plan, pending, event, cause):
            typed = typed_after(checked.plant, outcome, entries, moves.typed)
            moves = moves.model_copy(update={"open": None, "last": outcome, "typed": typed})
            entries = with_typed(entries, typed)
    if (last := moves.last) is not None and last.then:
        last = followed_up(checked, entries, last, has_plan=plan is not None and not plan.doubts)
        if learned is not None and last.then:
            last = with_safe_way_out(checked, learned.belief, last)
            last = followed_up(checked, entries, last, has_plan=plan is not None and not plan.doubts)
        moves, outcome = moves.model_copy(update={"last": last}), outcome and last
    if plan is None:
        return Progress(moves, outcome)
    if moves.open is None or schedule is None:
        schedule = choose(plan, entries, moves, rules_for(checked, plan, moves, state.retreat))
    moves = moves.model_copy(update={"waypoints": schedule.waypoints(plan.space.problem.names)})
    if moves.open is None and _may_offer(plan, schedule):
        # The new move starts from wherever the plant is, so the old one is neither finished nor undone.
        last = moves.last and moves.last.model_copy(update={"then": None})
        pending = offer(checked, plan, schedule, entries, moves, state.cycle + 1)
        moves = moves.model_copy(update={"open": pending, "count": moves.count + 1, "last": last})
        outcome = outcome and last
    reasons = () if moves.open and moves.open.move.purpose == "recover" else plan.doubts
    if moves.open is None and not reasons and (plan.space.now.past > 0).any():
        reasons = (_NO_SAFE_STEP,)
    return Progress(moves, outcome, reasons, schedule)


def _may_offer(plan: Plan, schedule: Schedule) -> bool:
    if not (plan.doubts or (plan.space.now.past > 0).any()):
        return bool(schedule.first)
    if not schedule.is_needed or (met := schedule.limit_met(0)) is None:
        return False
    # Where not every limit can be met, the advice keeps to those that can.
    is_hopeless = any(doubt.code == "no_feasible_point" for doubt in plan.doubts)
    return not is_hopeless or bool(schedule.plans.outside[met[0], :, met[1]].min() <= 0)


def _with_entries(
    checked: Checked, learned: Learned | None, entries: Mapping[str, Entry], state: State
) -> Moves:
    """With the open move's steps ticked off, and in the state that follows from them."""
    plant, now, moves = checked.plant, checked.time, state.moves
    update: dict[str, object] = {
        "declined": [each for each in moves.declined if each.until > now],
        "switched": with_switches(checked, entries, moves.switched),
    }
    if (pending := moves.open) is None or pending.move.state == "settling":
        return moves.model_copy(update=update)
    move, steps = pending.move, ticked(plant, checked.seen, entries, pending)
    marks = [[(step.entered, is_touched(step)) for step in listed] for listed in (steps, move.steps)]
    changed_at = pending.changed_at if marks[0] == marks[1] else now
    is_meant = all(map(is_touched, steps)) and now - changed_at >= patience_s(plant.config, CORRECTION)
    event: Event = "some_entered" if any(map(is_touched, steps)) else "none_entered"
    settles_at = None
    if is_meant or all(step.entered for step in steps):
        event, entered_at = "all_entered", last_change(learned, state.time, changed_at)
        settles_at = utc(entered_at + settling_s(plant, learned, pending))
        took_s = float(
            np.clip(entered_at - move.offered_at.timestamp(), 0, patience_s(plant.config, NEXT_ENTRY))
        )
        usual_s = took_s if moves.answer_s is None else moves.answer_s
        made = [time for time in moves.made if time > now - DAY_S] + [now] * (move.purpose != "recover")
        update |= {"answer_s": usual_s + _SHARE_OF_ANSWER * (took_s - usual_s), "made": made}
        if move.purpose == "test":
            update["tested"] = [*moves.tested[-_TESTS_KEPT:], now]
    reached = TRANSITIONS[move.state].get(event, move.state)
    move = move.model_copy(update={"steps": steps, "state": reached, "settles_at": settles_at})
    update["open"] = pending.model_copy(update={"move": move, "changed_at": changed_at})
    return moves.model_copy(update=update)


def _event(
    checked: Checked, plan: Plan | None, entries: Mapping[str, Entry], pending: OpenMove
) -> tuple[Event | None, Reason | None]:
    move, response = pending.move, checked.seen.snapshot.choices.response
    cause = next((reason for reason in checked.reasons if reason.code not in _WAITS), None)
    if move.settles_at is not None:
        # A move outlasts a passing fault. After a long one, what the plant shows is no longer its doing.
        overdue_s = checked.time - move.settles_at.timestamp()
        if cause and (
            cause.code in ("not_running", "model_mismatch")
            or overdue_s > patience_s(checked.plant.config, OFFER)
        ):
            return "lost_sight", cause
        return "settled" if plan is not None and overdue_s >= -1e-3 else None, None
    if response is not None and response.decision == "declined" and response.move_id == move.id:
        return "declined", None
    cause = cause or cause_to_withdraw(checked, plan, entries, pending)
    return "ruled_out" if cause else None, cause


def _event_of_plan(
    checked: Checked, plan: Plan, entries: Mapping[str, Entry], moves: Moves, pending: OpenMove, state: State
) -> tuple[Event | None, Reason | None, Schedule]:
    """What the best plan says of the open move; and that plan, for as long as the move stands."""
    move, rules = pending.move, rules_for(checked, plan, moves, state.retreat)
    if move.state == "settling":
        schedule = choose(plan, entries, moves, rules)
        calls = (
            schedule.is_needed
            and _has_had_time(checked, plan, schedule, pending)
            and _may_offer(plan, schedule)
        )
        return "limit_calls" if calls else None, None, replace(schedule, first=0)
    left = {step.setpoint: step.after for step in move.steps if not step.entered}
    schedule = choose(plan, entries, moves, rules, left)
    if state.retreat is not None and move.state == "offered" and move.purpose in ("gain", "test"):
        return "ruled_out", _STOPPED, schedule
    is_being_entered = any(entries[name].is_travelling for name in left)
    is_outdone = not (is_being_entered or schedule.is_still_worth_it(move.purpose))
    return "outdone" if is_outdone else None, _OUTDONE, schedule


def _has_had_time(checked: Checked, plan: Plan, schedule: Schedule, pending: OpenMove) -> bool:
    """Whether the meters could have shown what a move has done: half a window, or half a limit's mean."""
    met = schedule.limit_met(0)
    limit = checked.plant.config.constraints.get(schedule.names[met[1]]) if met else None
    is_urgent = pending.move.purpose != "recover" and (plan.space.now.past > 0).any()
    wait_s = (limit and limit.average_s) or plan.pace.window_s * (not is_urgent)
    return checked.time - pending.changed_at >= wait_s / 2


def _outcome(
    checked: Checked, plan: Plan | None, pending: OpenMove, event: Event | None, cause: Reason | None
) -> Outcome | None:
    match event and TRANSITIONS[pending.move.state].get(event):
        case "judged" if plan is not None:
            return judged(checked, plan.space, pending)
        case "declined":
            return unfinished(checked, pending, None, declined_by=checked.seen.snapshot.choices.response)
        case "withdrawn":
            return unfinished(checked, pending, cause)
    return None
