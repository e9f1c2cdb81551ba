"""The way back while `model_mismatch` stands.

Soon after an advised move, or once the meters show a loss, the latest moves are undone one by one, through
states in which the plant has already run. If that ends the mismatch, the advice stops as `not_earning`. Once
it has stopped, the usual planning leads back instead, provided that no limit rests on the output in doubt.
"""

from collections.abc import Mapping
from dataclasses import replace

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.half_entered import followed_up
from advisor.advice.moves.life import Progress
from advisor.advice.moves.withdrawal import with_safe_way_out
from advisor.advice.records import Advice, Outcome, Reason
from advisor.advice.state import State
from advisor.advice.track_record.memory import Mismatch, Stop, Track
from advisor.advice.track_record.periods import period_s
from advisor.advice.track_record.stopping import stopped
from advisor.advice.wording import utc

_MOST_UNDONE = 4  # chosen: moves. After that, the instrument is the likelier cause
_SOON = 8  # chosen: periods after a move, in which a mismatch may be its doing
_WAIT = 2  # chosen: periods for the plant to answer, before the move before is undone too


def waived_for_retreat(checked: Checked, state: State) -> tuple[Checked, list[Reason]]:
    """`checked` less the mismatches that need not bar a planned retreat, and those mismatches."""
    formulas = checked.plant.formulas
    if state.retreat is None or not checked.reasons:
        return checked, []
    limited = formulas.outputs_in(formulas.constraints.values())
    if all(_is_mismatch(checked, reason) and reason.tag not in limited for reason in checked.reasons):
        return replace(checked, reasons=[]), checked.reasons
    return checked, []


def with_waived(advice: Advice, waived: list[Reason]) -> Advice:
    if not waived:
        return advice
    update: dict[str, object] = {"notes": [*waived, *advice.notes], "benefit": {}, "money_benefit": None}
    return advice.model_copy(update={**update, "health": "out_of_specification"})


def with_way_back(
    checked: Checked, learned: Learned | None, entries: Mapping[str, Entry], progress: Progress, state: State
) -> tuple[Progress, State]:
    track, moves = _with_move(state.track, progress.outcome), progress.moves
    reason = next((each for each in checked.reasons if _is_mismatch(checked, each)), None)
    if learned is not None and reason is not None:
        is_planned = bool(waived_for_retreat(checked, state)[1])
        is_busy = (
            is_planned or moves.open is not None or (moves.last is not None and moves.last.then is not None)
        )
        track, undo = _next_to_undo(checked, entries, track, reason, is_busy)
        if undo is not None:
            last = with_safe_way_out(checked, learned.belief, _undoing(checked, undo, reason))
            last = followed_up(checked, entries, last, has_plan=False)
            moves = moves.model_copy(update={"last": last})
            progress = replace(progress, moves=moves, outcome=progress.outcome and last)
    return progress, state.model_copy(update={"track": track})


def blamed_on_the_move(checked: Checked, track: Track, reason: Reason) -> Reason:
    """Until going back has been tried, the instrument is not the first suspect."""
    mismatch = track.mismatch
    if (
        mismatch is None
        or not mismatch.is_soon
        or mismatch.offered_in < 0
        or not _is_mismatch(checked, reason)
    ):
        return reason
    if mismatch.is_unmended:
        return reason.model_copy(update={"message": f"{reason.message} Going back has not mended it."})
    finding, check, cure = reason.message.partition(" Check the instrument")
    message = f"{finding} It began after an advised move. Undo that first; if it stays:{check.lower()}{cure}"
    return reason.model_copy(update={"message": message})


def _next_to_undo(
    checked: Checked, entries: Mapping[str, Entry], track: Track, reason: Reason, is_busy: bool
) -> tuple[Track, Outcome | None]:
    is_soon = checked.time - track.stay.settled_at <= _SOON * period_s(checked.plant.config)
    mismatch = track.mismatch or Mismatch(output=reason.tag or "", stay=track.stays, is_soon=is_soon)
    trail, undo, is_due = track.trail, None, mismatch.is_soon or track.stop is not None
    if (
        trail
        and is_due
        and not is_busy
        and (mismatch.offered_in < 0 or _has_answered(checked, track, mismatch))
    ):
        trail, undo = (trail[:-1], trail[-1]) if _still_stands(trail[-1], entries) else ([], None)
    if undo is not None:
        mismatch = mismatch.model_copy(update={"offered_in": track.stays})
    if mismatch.offered_in >= 0:
        mismatch = mismatch.model_copy(update={"is_unmended": _has_answered(checked, track, mismatch)})
    return track.model_copy(update={"mismatch": mismatch, "trail": trail}), undo


def _undoing(checked: Checked, move: Outcome, reason: Reason) -> Outcome:
    message = f"{checked.plant.config.title(reason.tag or '')} has left the model's range since this move."
    cause = reason.model_copy(update={"message": message})
    update = {"ended": "withdrawn", "then": "go_back", "cause": cause, "message": message}
    return move.model_copy(update={**update, "time": utc(checked.time)})


def _has_answered(checked: Checked, track: Track, mismatch: Mismatch) -> bool:
    """Whether the way back has been taken, and the plant has had time to answer."""
    waited_s = checked.time - track.stay.settled_at
    return track.stays > mismatch.offered_in and waited_s >= _WAIT * period_s(checked.plant.config)


def _is_mismatch(checked: Checked, reason: Reason) -> bool:
    return reason.code == "model_mismatch" and reason.tag not in checked.seen.faults


def _with_move(track: Track, ended: Outcome | None) -> Track:
    """A recovery is never undone, and what came before it is out of reach."""
    if ended is None or ended.followed == "no":
        return track
    is_undoable = ended.purpose in ("gain", "test") and ended.followed == "yes"
    return track.model_copy(update={"trail": [*track.trail, ended][-_MOST_UNDONE:] if is_undoable else []})


def _still_stands(move: Outcome, entries: Mapping[str, Entry]) -> bool:
    return all(
        step.setpoint in entries
        and abs(entries[step.setpoint].entered - step.after) < abs(step.after - step.before) / 2
        for step in move.steps
    )


def after_mismatch(checked: Checked, track: Track) -> Track:
    """Stops the advice if a mismatch has just ended, and going back ended it."""
    may_stand = not checked.is_readable or any(each.code == "model_mismatch" for each in checked.reasons)
    if (mismatch := track.mismatch) is None or may_stand:
        return track
    track, config = track.model_copy(update={"mismatch": None}), checked.plant.config
    was_mended = mismatch.offered_in >= 0 and track.stays > mismatch.stay and not mismatch.is_unmended
    if not was_mended or track.stop or mismatch.output not in config.outputs:
        return track
    finding = (
        f"{config.title(mismatch.output)} left the model's range after an advised move, until it was undone."
    )
    return stopped(checked, track, Stop(figure="", finding=finding))
