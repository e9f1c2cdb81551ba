"""The way back, when an output leaves the model soon after an advised move.

With `model_mismatch` nothing can be planned. So the latest moves are undone one by one, through states in
which the plant has already run. If that ends the mismatch, the advice caused it, and stops as `not_earning`.
"""

from collections.abc import Mapping

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.half_entered import followed_up
from advisor.advice.moves.withdrawal import with_safe_way_out
from advisor.advice.records import Outcome, Reason
from advisor.advice.state import State
from advisor.advice.track_record.memory import Mismatch, Track
from advisor.advice.track_record.periods import period_s
from advisor.advice.track_record.stopping import stopped
from advisor.advice.wording import utc

_MOST_UNDONE = 3  # chosen: moves. After that, the instrument is the likelier cause
_SOON = 8  # chosen: periods after a move, in which a mismatch may be its doing
_WAIT = 2  # chosen: periods for the plant to answer, before the move before is undone too


def with_way_back(
    checked: Checked,
    learned: Learned | None,
    entries: Mapping[str, Entry],
    ended: Outcome | None,
    state: State,
) -> State:
    """`ended` is the move that ended in this cycle, if one did."""
    track, now, length_s = _with_move(state.track, ended), checked.time, period_s(checked.plant.config)
    reason = next((each for each in checked.reasons if _is_mismatch(checked, each)), None)
    if learned is None or reason is None:
        is_over = learned is not None and not any(each.code == "model_mismatch" for each in checked.reasons)
        return state.model_copy(update={"track": _after_mismatch(checked, track) if is_over else track})
    mismatch, moves = track.mismatch or Mismatch(output=reason.tag or "", stay=track.stays), state.moves
    if track.mismatch is None:
        is_soon = now - track.stay.settled_at <= _SOON * length_s
        track = track.model_copy(update={"mismatch": mismatch, "trail": track.trail if is_soon else []})
    has_answered = track.stays > mismatch.offered_in and now >= track.stay.settled_at + _WAIT * length_s
    is_busy = moves.open is not None or (moves.last is not None and moves.last.then is not None)
    if is_busy or not track.trail or not (mismatch.offered_in < 0 or has_answered):
        return state.model_copy(update={"track": track})
    *trail, last = track.trail
    if not _still_stands(last, entries):
        return state.model_copy(update={"track": track.model_copy(update={"trail": []})})
    message = f"{checked.plant.config.title(mismatch.output)} has left the model's range since this move."
    cause = reason.model_copy(update={"message": message})
    last = last.model_copy(
        update={"ended": "withdrawn", "then": "go_back", "cause": cause, "time": utc(now), "message": message}
    )
    last = followed_up(checked, entries, with_safe_way_out(checked, learned.belief, last), has_plan=False)
    track = track.model_copy(
        update={"trail": trail, "mismatch": mismatch.model_copy(update={"offered_in": track.stays})}
    )
    return state.model_copy(update={"track": track, "moves": moves.model_copy(update={"last": last})})


def blamed_on_the_move(checked: Checked, track: Track, reason: Reason) -> Reason:
    """Until going back has been tried, the instrument is not the first suspect."""
    mismatch = track.mismatch
    if mismatch is None or mismatch.offered_in < 0 or not _is_mismatch(checked, reason):
        return reason
    has_answered = checked.time >= track.stay.settled_at + _WAIT * period_s(checked.plant.config)
    if track.stays > mismatch.offered_in and has_answered:
        return reason.model_copy(update={"message": f"{reason.message} Going back has not mended it."})
    finding, check, cure = reason.message.partition(" Check the instrument")
    message = f"{finding} It began after an advised move. Undo that first; if it stays:{check.lower()}{cure}"
    return reason.model_copy(update={"message": message})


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


def _after_mismatch(checked: Checked, track: Track) -> Track:
    if (mismatch := track.mismatch) is None:
        return track
    track, config = track.model_copy(update={"mismatch": None}), checked.plant.config
    if (
        mismatch.offered_in < 0
        or track.stays == mismatch.stay
        or track.stop
        or mismatch.output not in config.outputs
    ):
        return track
    finding = (
        f"{config.title(mismatch.output)} left the model's range after an advised move, until it was undone."
    )
    return stopped(checked, track, "", finding, [])
