"""A move's records: the offer, and what became of it."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.checklist import is_heeded
from advisor.advice.moves.choose import Schedule
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.outlook import why
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import SearchSpace
from advisor.advice.records import Gain, Move, Outcome, Reason, Response, Step
from advisor.advice.state import Departure, Moves, OpenMove
from advisor.advice.wording import change, listed, utc
from advisor.model.arrays import Floats

_SURE = 2.0  # standard errors: the result of such a gain need not be waited for before the next move
_LOST = 2.0  # standard errors, and least gains: a smaller loss is not worth undoing
# The causes that speak against the move itself; None is an operator's refusal.
_AGAINST_THE_MOVE = {"limit_at_risk", "setpoint_locked", "problem_changed", "paused", None}


def offer(
    checked: Checked, plan: Plan, schedule: Schedule, entries: Mapping[str, Entry], moves: Moves, cycle: int
) -> OpenMove:
    space, changes, config = plan.space, schedule.changes, checked.plant.config
    steps, departures, groups = [], {}, space.problem.ties.groups(schedule.order)
    for at in schedule.order:
        entry, after = entries[name := space.problem.names[at]], schedule.grid.value(at, changes[at])
        steps.append(Step(setpoint=name, before=entry.entered, after=after, group=groups.get(at)))
        departures[name] = Departure(measured=entry.measured, by_tag=entry.source == "tag", noise=entry.noise)
    belief, purpose = space.learned.belief, schedule.purpose(moves.last, space.problem.names)
    end = space.problem.all_inputs(space.problem.balanced(space.present + changes[None]))[0]
    *gains, money = gains_between(belief, belief.present, end)
    predicted = {name: gain for name, gain in zip(config.objectives, gains, strict=True) if gain}
    move = Move(
        id=moves.count + 1,
        purpose=purpose,
        state="offered",
        steps=steps,
        cycle=cycle,
        offered_at=utc(checked.time),
        why=why(plan, schedule, purpose, steps, predicted, money),
        predicted=predicted,
        money=money,
    )
    gain, error = schedule.plans.at.gain[schedule.first], schedule.plans.at.error[schedule.first]
    return OpenMove(
        move=move,
        departures=departures,
        problem=checked.problem_key(space.preference.key),
        changed_at=checked.time,
        expects_gain=purpose == "test" or bool(gain > 0),
        is_sure=purpose != "test" and (purpose != "gain" or bool(gain > _SURE * error)),
    )


def gains_between(belief: Belief, start: Floats, end: Floats) -> list[Gain | None]:
    """Of each objective and then of the money; None where it has no value."""
    plant = belief.plant
    before, after = plant.figures(belief.evaluate(np.array([start, end])))
    errors = np.sqrt(belief.variances(end[None], start=start).change[0] @ belief.sensitivity(plant.figures))
    with np.errstate(invalid="ignore"):
        pairs = zip((after - before).tolist(), errors.tolist(), strict=True)
    return [
        Gain(value=value, uncertainty=error) if np.isfinite(value + error) else None for value, error in pairs
    ]


def judged(checked: Checked, space: SearchSpace, pending: OpenMove) -> Outcome:
    """The gain is between the old setpoints and the new, both at the present load."""
    plant, belief, move = checked.plant, space.learned.belief, pending.move
    config, names, start = plant.config, list(plant.config.inputs), belief.present.copy()
    for name in pending.departures.keys() & config.setpoints.keys():
        start[names.index(name)] = pending.departures[name].measured
    *gains, money = gains_between(belief, start, belief.present)
    unmeasured = {name for name, known in zip(config.outputs, belief.is_measured, strict=True) if not known}
    unmeasured |= checked.seen.faults.keys() | checked.suspects.keys()
    realised = {
        name: None if plant.formulas.outputs_in([formula]) & unmeasured else gain
        for (name, formula), gain in zip(plant.formulas.objectives.items(), gains, strict=True)
    }
    if plant.formulas.money is None or plant.formulas.outputs_in([plant.formulas.money]) & unmeasured:
        money = None
    back = space.prospect(start[space.problem.free][None])
    is_undoable = move.purpose in ("gain", "test") and pending.expects_gain
    lost = is_undoable and bool(back.gain[0] > _LOST * max(back.learnable[0], space.least_gain))
    known = {name: gain for name, gain in realised.items() if gain}
    results = listed([change(config.objectives[name], name, gain.value) for name, gain in known.items()])
    message = (
        f"The {'test' if move.purpose == 'test' else 'move'} has settled{': ' * bool(results)}{results}."
    )
    return _outcome(checked, pending).model_copy(
        update={
            "ended": "judged",
            "realised": {name: gain and gain.value for name, gain in realised.items()},
            "uncertainty": {name: gain.uncertainty for name, gain in known.items()},
            "money": money,
            "lost": lost,
            "message": message + " It made things worse." * lost,
        }
    )


def unfinished(
    checked: Checked, pending: OpenMove, cause: Reason | None, declined_by: Response | None = None
) -> Outcome:
    move, then = pending.move, None
    message = f"The move was withdrawn. {cause.message}" if cause else ""
    if declined_by is not None:
        message = f"The move was declined by {declined_by.by}: {declined_by.note}"
    # A plant that has stopped is restarted by its procedures, and not from this checklist.
    if move.state == "entering" and not (cause and cause.code == "not_running"):
        # Back is the one state that has been seen to be safe, unless the move is leading away from a limit.
        code = cause.code if cause else None
        is_needed = move.purpose == "recover" and code not in _AGAINST_THE_MOVE
        then = "finish" if is_needed or code == "move_too_old" else "go_back"
    ended = "withdrawn" if declined_by is None else "declined"
    return _outcome(checked, pending).model_copy(
        update={"ended": ended, "cause": cause, "then": then, "message": message}
    )


def _outcome(checked: Checked, pending: OpenMove) -> Outcome:
    move = pending.move
    followed: Literal["yes", "partly", "no"] = "partly" if any(map(is_heeded, move.steps)) else "no"
    return Outcome(
        cycle=move.cycle,
        followed="yes" if all(step.entered for step in move.steps) else followed,
        predicted={name: gain.value for name, gain in move.predicted.items()},
        realised=dict.fromkeys(move.predicted),
        move_id=move.id,
        purpose=move.purpose,
        steps=move.steps,
        time=utc(checked.time),
    )
