"""When the instruction to finish or undo a half-entered move ends, for every interface alike."""

from collections.abc import Mapping

from advisor.advice.checked.stage import Checked
from advisor.advice.moves.entries import Entry
from advisor.advice.patience import CORRECTION, NEXT_ENTRY, patience_s
from advisor.advice.records import Outcome

_LONGEST_S = 3600.0  # chosen: however slow the plant, its load may have changed by then


def followed_up(checked: Checked, entries: Mapping[str, Entry], last: Outcome, *, has_plan: bool) -> Outcome:
    """`last`, without its instruction once that is carried out, too old, or ruled out."""
    if last.then is None or last.time is None:
        return last
    config = checked.plant.config
    left = _left_to_enter(checked, entries, last)
    if not left:
        return last.model_copy(update={"then": None})
    # With no plan, nothing shows that the instruction is still safe, so it gets less time.
    lasts_s = min(patience_s(config, NEXT_ENTRY if has_plan else CORRECTION), _LONGEST_S)
    is_old = checked.time - last.time.timestamp() > lasts_s
    is_halted = any(reason.code in ("paused", "not_running") for reason in checked.reasons)
    if is_old or is_halted or not all(_may_enter(checked, *entry) for entry in left.items()):
        return without_instruction(last)
    return last


def without_instruction(last: Outcome) -> Outcome:
    if last.then is None:
        return last
    message = f"{last.message} Leave the setpoints as they are, until there is new advice."
    return last.model_copy(update={"then": None, "message": message})


def instructed(last: Outcome) -> dict[str, float]:
    """The values that finish the move, or undo it; none without an instruction."""
    steps = last.steps if last.then else []
    return {step.setpoint: step.after if last.then == "finish" else step.before for step in steps}


def _left_to_enter(checked: Checked, entries: Mapping[str, Entry], last: Outcome) -> dict[str, float]:
    left = {}
    for step, (name, goal) in zip(last.steps, instructed(last).items(), strict=True):
        shown = entries[name].entered if name in entries else _as_read(checked, name)
        if shown is None:
            shown = step.after if step.entered else step.before if step.actual is None else step.actual
        if abs(shown - goal) >= abs(step.after - step.before) / 2:
            left[name] = goal
    return left


def _as_read(checked: Checked, name: str) -> float | None:
    tag = checked.plant.config.setpoints.get(name)
    entered = checked.seen.number(tag.entered) if tag else None
    return checked.seen.number(name) if entered is None else entered


def _may_enter(checked: Checked, name: str, value: float) -> bool:
    """Not if the setpoint is gone or locked, or the value would lead it past its bounds."""
    config = checked.plant.config
    if name not in config.setpoints or name in checked.locks:
        return False
    (low, high), present = config.bounds[name], _as_read(checked, name)
    return low <= value <= high or (present is not None and min(low, present) <= value <= max(high, present))
