"""A move's records: the offer, and what became of it."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.checked.stage import Checked
from advisor.advice.moves.checklist import is_heeded
from advisor.advice.moves.choose import Proposal
from advisor.advice.moves.entries import Entry
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import SearchSpace
from advisor.advice.records import Gain, Move, Outcome, Reason, Response, Step
from advisor.advice.state import Departure, OpenMove
from advisor.advice.wording import change, listed, utc
from advisor.config import Config
from advisor.model.arrays import Floats

_LOST = 2.0  # standard errors, and least gains: a smaller loss is not worth undoing
# The causes that speak against the move itself; None is an operator's refusal.
_AGAINST_THE_MOVE = {"limit_at_risk", "setpoint_locked", "problem_changed", "paused", None}


def offer(
    checked: Checked, plan: Plan, proposal: Proposal, entries: Mapping[str, Entry], number: int, cycle: int
) -> OpenMove:
    space, found, config = plan.space, proposal.found, checked.plant.config
    steps, departures = [], {}
    for at in found.order:
        entry = entries[name := space.problem.names[at]]
        steps.append(
            Step(setpoint=name, before=entry.entered, after=proposal.grid.value(at, found.changes[at]))
        )
        departures[name] = Departure(measured=entry.measured, by_tag=entry.source == "tag", noise=entry.noise)
    belief = space.learned.belief
    end = space.problem.all_inputs(space.present + found.changes[None])[0]
    *gains, money = gains_between(belief, belief.present, end)
    predicted = {name: gain for name, gain in zip(config.objectives, gains, strict=True) if gain}
    move = Move(
        id=number,
        purpose=proposal.purpose,
        state="offered",
        steps=steps,
        cycle=cycle,
        offered_at=utc(checked.time),
        why=_why(config, plan, proposal, steps, predicted),
        predicted=predicted,
        money=money,
    )
    return OpenMove(
        move=move,
        departures=departures,
        problem=checked.problem_key(space.preference.key),
        changed_at=checked.time,
        expects_gain=proposal.expects_gain,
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
    back = space.forecast(start[space.problem.free][None])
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


def _why(
    config: Config, plan: Plan, proposal: Proposal, steps: list[Step], predicted: dict[str, Gain]
) -> str:
    if proposal.purpose == "return":
        return "The last move made things worse. This takes the plant back to where it was."
    if proposal.purpose == "recover":
        name = proposal.limit or ""
        if name not in config.constraints:
            return f"Brings {config.title(name)} back toward its bounds."
        is_broken = bool(np.any(plan.space.now.past > 0))
        title = config.constraints[name].title(name)
        return f"Leads {title} back inside its limit." if is_broken else f"Restores the margin on {title}."
    if proposal.purpose == "test":
        titles = listed([config.title(step.setpoint) for step in steps])
        return f"A test, to learn how the plant answers to {titles}. " + (
            "It keeps every limit and may gain; if it loses, the way back will be advised."
            if proposal.expects_gain
            else "It keeps every limit, and may open the way to a better point beside one."
        )
    clear = {
        name: gain for name, gain in predicted.items() if abs(gain.value) > gain.uncertainty
    } or predicted
    results = listed([change(config.objectives[name], name, gain.value) for name, gain in clear.items()])
    return f"{'A step on the way to a better point. ' * proposal.is_on_the_way}Expected: {results}."
