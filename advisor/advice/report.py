"""Puts a cycle's findings into the published record."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from advisor.advice.belief.findings import output_health, retraining_notes
from advisor.advice.belief.learn import Learned
from advisor.advice.benefit import benefit_rates
from advisor.advice.checked.checks import tag_notes
from advisor.advice.checked.stage import Checked
from advisor.advice.explain import binding_at, explanation, gain_shares, plan_notes
from advisor.advice.impossible import impossible_notes
from advisor.advice.moves.checklist import end_of_move
from advisor.advice.moves.choose import Schedule
from advisor.advice.moves.criterion import TARGET
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.half_entered import without_instruction
from advisor.advice.moves.life import Progress
from advisor.advice.moves.outlook import outlook, planned_moves
from advisor.advice.planning.averages import with_means
from advisor.advice.planning.front import Plan
from advisor.advice.records import (
    Advice,
    ConstraintAdvice,
    Health,
    ModelVerdict,
    ObjectiveAdvice,
    Point,
    Reason,
    SetpointAdvice,
    Steps,
)
from advisor.advice.state import State
from advisor.advice.wording import utc
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.resolution import resolution_of

# Any other reason to withhold is a failure.
_HEALTH_OF_REASON: dict[str, Health] = {
    "starting": "function_check",
    "collecting_data": "function_check",
    "not_steady": "function_check",
    "not_running": "function_check",
    "plant_starting": "function_check",
    "all_locked": "function_check",
    "paused": "function_check",
    "outside_envelope": "out_of_specification",
    "model_mismatch": "out_of_specification",
    "lab_questioned": "out_of_specification",
    "no_feasible_point": "out_of_specification",
    "no_safe_step": "out_of_specification",
}
_MAINTENANCE_NOTES = {
    "retraining_due",
    "tag_held",
    "correction_paused",
    "signal_failed",
    "setpoints_moved_together",
    "setpoint_not_reached",
    "balance_open",
}
_NEAR = 0.2  # of a span
# With these, the belief says nothing reliable of what the advice is earning.
_NO_BENEFIT = {
    "collecting_data",
    "model_mismatch",
    "model_unfit",
    "model_failed",
    "outside_envelope",
    "balance_open",
}


def without_advice(config: Config, cycle: int, time: float, *reasons: Reason) -> Advice:
    """Withheld advice that says nothing of the plant."""
    return Advice(
        cycle=cycle,
        time=utc(time),
        valid_until=utc(time + config.schedule.valid_for),
        status="withheld",
        reasons=list(reasons),
        health=_HEALTH_OF_REASON.get(reasons[0].code, "failure") if reasons else "normal",
        policy=config.policy.kind,
        setpoints={
            name: SetpointAdvice(unit=config.inputs[name].unit, min=low, max=high)
            for name, (low, high) in config.bounds.items()
        },
        objectives={
            name: ObjectiveAdvice(unit=objective.unit, goal="maximize" if objective.maximize else "minimize")
            for name, objective in config.objectives.items()
        },
        constraints={
            name: ConstraintAdvice(unit=limit.unit, min=limit.min, max=limit.max)
            for name, limit in config.constraints.items()
        },
    )


def expired(advice: Advice) -> Advice:
    """The same cycle, with nothing left in it to act on."""
    message = "The advice is out of date, because no new cycle has finished. Call the control engineer."
    cleared = {"next": None, "target": None}
    return advice.model_copy(
        update={
            "status": "withheld",
            "health": "failure",
            "reasons": [Reason(code="expired", message=message)],
            "setpoints": _updated(advice.setpoints, **cleared, gain_share=None),
            "objectives": _updated(advice.objectives, **cleared),
            "constraints": _updated(advice.constraints, **cleared, binding=False, worth=None),
            "money": advice.money and advice.money.model_copy(update=cleared),
            "benefit": {},
            "last_move": advice.last_move and without_instruction(advice.last_move),
            **dict.fromkeys(
                ["target_id", "no_regret", "response", "outcome", "move", "outlook", "money_benefit"]
            ),
            **{key: [] for key in ("front", "plan", "notes", "explanation")},
        }
    )


def record(
    checked: Checked,
    learned: Learned | None,
    plan: Plan | None,
    entries: Mapping[str, Entry],
    progress: Progress,
    state: State,
) -> Advice:
    """The cycle's advice. `state` is the one that it leaves."""
    advice = _present(checked, learned, entries, state).model_copy(update={"outcome": progress.outcome})
    if plan is not None and progress.schedule is not None and not checked.reasons:
        ahead = {"outlook": outlook(plan, progress.schedule, checked.time)}
        advice = advice.model_copy(
            update={**ahead, "plan": planned_moves(plan, progress.schedule, checked.time)}
        )
        advice = _with_settling_status(
            checked.plant.config, _with_plan(advice, plan, progress.schedule, entries, state)
        )
        response = checked.seen.snapshot.choices.response
        if (
            response
            and response.target_id == state.target_id
            and response.move_id in (None, state.moves.count)
        ):
            advice = advice.model_copy(update={"response": response})
    if learned is None or any(reason.code in _NO_BENEFIT for reason in checked.reasons):
        return advice
    choices = checked.seen.snapshot.choices
    target, is_held_back = None, advice.move or choices.declines or choices.pause
    if state.target is not None and is_held_back:
        names, target = list(checked.plant.config.inputs), learned.belief.present.copy()
        for name in state.target.free:
            target[names.index(name)] = state.target.setpoints[name]
    *rates, money = benefit_rates(learned, state.baseline, target)
    benefit = {name: rate for name, rate in zip(advice.objectives, rates, strict=True) if rate}
    return advice.model_copy(update={"benefit": benefit, "money_benefit": money})


def _present(checked: Checked, learned: Learned | None, entries: Mapping[str, Entry], state: State) -> Advice:
    """Withheld advice, with all that is known of the plant as it is."""
    plant, seen, config = checked.plant, checked.seen, checked.plant.config
    advice = without_advice(config, state.cycle, checked.time, *checked.reasons)
    outputs, retraining = (
        output_health(plant, seen, state.memory, learned),
        retraining_notes(plant, state.memory, learned),
    )
    filtered = {name: output.measured for name, output in outputs.items() if output.measured is not None}
    update: dict[str, Any] = {"money": config.money and Steps(unit=config.money.unit)}
    if learned is not None:
        belief = learned.belief
        filtered |= zip(config.inputs, belief.present.tolist(), strict=True)
        here = belief.at_present
        update["objectives"] = _updated(advice.objectives, current=here.objectives[0].tolist())
        update["constraints"] = _updated(
            advice.constraints, current=with_means(config, here.constraints[0], state.trailing)
        )
        update["money"] = config.money and Steps(current=plant.figures(here)[0, -1], unit=config.money.unit)
    tags = seen.health(config, filtered)
    caveats = [
        Reason(code=each.code, tag=next(iter(each.names), None), message=each.message)
        for each in plant.caveats
    ]
    update["setpoints"] = _updated(
        advice.setpoints,
        current=[tags[name].value if name in tags else None for name in config.setpoints],
        entered=[
            entries[name].entered
            if name in entries and entries[name].source == "advice"
            else seen.number(tag.entered)
            for name, tag in config.setpoints.items()
        ],
        resolution=[resolution_of(plant, name) for name in config.setpoints],
        locked_by=map(checked.locks.get, config.setpoints),
    )
    return advice.model_copy(
        update={
            **update,
            "tags": tags,
            "outputs": outputs,
            "notes": [
                *checked.balance_notes,
                *tag_notes(plant, seen, checked.reasons),
                *retraining,
                *caveats,
            ],
            "retraining_due": bool(retraining),
            "prices": checked.prices,
            "balances": checked.balances,
            "last_move": state.moves.last,
            "model_verdict": plant.verdict and ModelVerdict(**asdict(plant.verdict)),
        }
    )


def _with_plan(
    advice: Advice, plan: Plan, schedule: Schedule, entries: Mapping[str, Entry], state: State
) -> Advice:
    space, problem, pending = plan.space, plan.space.problem, state.moves.open
    plant, belief = problem.plant, space.learned.belief
    is_moving = pending is not None and pending.move.state != "settling"
    next_x, after = space.present, {}
    if pending is not None and is_moving:
        next_x = end_of_move(pending, problem.names, space.present)
        after = {step.setpoint: step.after for step in pending.move.steps}
    target_x = plan.target_x if pending is not None or _is_worth_showing(plan, schedule) else space.present
    target_x = next_x if plan.doubts else target_x
    steps = problem.predict(np.array([next_x, target_x]))
    front, no_regret = _front(plan, advice)
    shares = gain_shares(plan) if is_moving and not plan.doubts else {}
    binding = binding_at(plan, steps.constraints[1])
    next_money, target_money = plant.figures(steps)[:, -1].tolist()
    advice = advice.model_copy(
        update={
            "status": "move" if is_moving else "stay",
            "move": pending and pending.move,
            "target_id": state.target_id,
            "policy": space.preference.kind,
            "warm_started": plan.warm_started,
            "evaluations": plan.front.evaluations + space.evaluations,
            "front": front,
            "no_regret": no_regret,
            "money": advice.money
            and Steps(**dict(advice.money) | {"next": next_money, "target": target_money}),
            "setpoints": _updated(
                advice.setpoints,
                next=[after.get(name, entry.current) for name, entry in advice.setpoints.items()],
                target=_setpoints(plan, target_x[None])[0],
                gain_share=map(shares.get, advice.setpoints),
            ),
            "objectives": _updated(
                advice.objectives,
                next=steps.objectives[0].tolist(),
                target=steps.objectives[1].tolist(),
                uncertainty=belief.objective_errors.tolist(),
            ),
            "constraints": _updated(
                advice.constraints,
                next=steps.constraints[0].tolist(),
                target=steps.constraints[1].tolist(),
                backoff=space.backoff.whole.max(axis=0).tolist(),
                binding=[name in binding for name in advice.constraints],
                worth=map(binding.get, advice.constraints),
            ),
        }
    )
    notes = impossible_notes(belief, steps) if (np.array([next_x, target_x]) != space.present).any() else []
    advice = advice.model_copy(update={"notes": [*notes, *plan_notes(plan, entries, advice), *advice.notes]})
    needs_care = any(note.code in _MAINTENANCE_NOTES for note in advice.notes)
    health = "out_of_specification" if plan.doubts else "maintenance_required" if needs_care else "normal"
    lines = explanation(plant.config, advice, is_held_back=schedule.rules.is_holding_back)
    return advice.model_copy(update={"explanation": lines, "health": health})


def _with_settling_status(config: Config, advice: Advice) -> Advice:
    """For programs that take `stay` to mean that the target is reached."""
    if config.moves.settling_status == "stay" or advice.move is None or advice.move.state != "settling":
        return advice
    reason = Reason(code="not_steady", message="The last move is settling. Enter nothing until it has.")
    kept = {key: getattr(advice, key) for key in ("move", "outcome", "last_move", "notes")}
    return expired(advice).model_copy(update={**kept, "reasons": [reason], "health": "function_check"})


def _is_worth_showing(plan: Plan, schedule: Schedule) -> bool:
    """A distant target whose gain is only a guess may lie the wrong way, and must not be read as advice."""
    space, at = plan.space, schedule.plans.at
    is_near = np.all(np.abs(plan.target_x - space.present) < _NEAR * space.span)
    return bool(is_near or (schedule.rules.retreat is None and at.gain[TARGET] > at.error[TARGET]))


def _front(plan: Plan, advice: Advice) -> tuple[list[Point], Point | None]:
    """The front in order of its first objective, and its best point that worsens no objective."""
    space, signs = plan.space, plan.space.problem.plant.signs
    order = np.argsort(plan.front.f[:, 0] * signs[0], kind="stable")
    x, f = plan.front.x[order], plan.front.f[order]
    points = [
        Point(
            setpoints=dict(zip(advice.setpoints, setpoints, strict=True)),
            objectives=dict(zip(advice.objectives, objectives, strict=True)),
        )
        for setpoints, objectives in zip(_setpoints(plan, x), (f * signs).tolist(), strict=True)
    ]
    present = np.array([entry.current for entry in advice.objectives.values()]) * signs
    if not len(candidates := np.flatnonzero(np.all(f <= present, axis=1))):
        return points, None
    best = np.argmin(space.assess(x[candidates])[0]) if len(candidates) > 1 else 0
    return points, points[candidates[best]]


def _setpoints(plan: Plan, x: Floats) -> list[list[float]]:
    """Rows of free setpoints, filled out with the locked ones."""
    problem = plan.space.problem
    rows: list[list[float]] = problem.all_inputs(x)[:, problem.plant.setpoint_columns].tolist()
    return rows


def _updated(table: dict[str, Any], **columns: Any) -> dict[str, Any]:
    """Each entry with new fields. A field takes one value for each entry, or None or False for all."""
    rows = {key: [new] * len(table) if new in (None, False) else list(new) for key, new in columns.items()}
    return {
        name: type(entry)(**{**entry.__dict__, **{key: values[index] for key, values in rows.items()}})
        for index, (name, entry) in enumerate(table.items())
    }
