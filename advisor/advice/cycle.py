"""One cycle: snapshot, checks, corrected model, front, advice."""

from collections.abc import Callable

from advisor.advice import checks
from advisor.advice.correction import Corrected, after_travel, correct
from advisor.advice.follow_up import outcome_of, remember_move
from advisor.advice.observation import Observation, observe
from advisor.advice.plan import NoPlan, Plan, make_plan
from advisor.advice.records import Advice, Outcome, Reason
from advisor.advice.report import with_plan, with_present, without_advice
from advisor.advice.snapshot import Snapshot
from advisor.advice.standstills import with_standstills
from advisor.advice.state import State
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_ALL_LOCKED = Reason(code="all_locked", message="Every setpoint is locked. Unlock one to get advice.")


def advise(
    plant: PlantModel, snapshot: Snapshot, state: State, *, should_stop: Callable[[], bool] | None = None
) -> tuple[Advice, State]:
    """The advice for a snapshot, and the state for the next cycle.

    Once `should_stop` is true, every search ends with the best that it has found.
    """
    config = plant.config
    snapshot, state = with_standstills(config, snapshot, state.fitted_to(plant))
    seen = observe(config, snapshot)
    locks = checks.find_locks(plant, seen)
    free = [
        column
        for column, name in zip(plant.setpoint_columns, config.setpoints, strict=True)
        if name not in locks
    ]

    inputs, steady = None, False
    if not (reasons := checks.check_readings(plant, seen)):
        reasons = checks.check_steady(plant, seen)
        steady = not reasons
        inputs = seen.inputs(config, filtered=steady)
        if outside := checks.check_envelope(plant, inputs, free):
            reasons, inputs = reasons + outside, None
    reasons = checks.check_model_is_fit(plant) + reasons
    steady_for_s = _steady_for(plant, state, snapshot) if steady else None
    if steady and inputs is not None:
        state = after_travel(plant, state, inputs)
    model = correct(plant, state.corrections, seen, inputs, steady_for_s)
    reasons = reasons or model.mismatches(seen)

    outcome, plan = None, None
    if inputs is not None and steady:
        outcome, state = _follow_up(state, model, inputs)
        if not (reasons := reasons or ([] if free else [_ALL_LOCKED])):
            try:
                plan = make_plan(model, seen, inputs, free, state, should_stop)
            except NoPlan as failure:
                reasons = [failure.reason]
    elif any(reason.code == "not_running" for reason in reasons):
        state = state.model_copy(update={"last_move": None})

    retraining = model.retraining_notes()
    advice = without_advice(config, state.cycle + 1, snapshot.time, *reasons).model_copy(
        update={
            "tags": seen.health(config, filtered=steady),
            "outputs": model.health(seen),
            "notes": _tag_notes(plant, seen, reasons) + retraining + _model_notes(plant),
            "retraining_due": bool(retraining),
            "outcome": outcome,
        }
    )
    advice = with_present(advice, locks, None if inputs is None else plant.evaluate(inputs[None], model.bias))
    if plan is not None:
        advice, state = _adopt(plan, advice, state, model, snapshot)
    passed_on = {"cycle": advice.cycle, "time": snapshot.time, "steady_for_s": steady_for_s}
    return advice, state.model_copy(update={**passed_on, "corrections": model.corrections})


def _steady_for(plant: PlantModel, state: State, snapshot: Snapshot) -> float:
    config, elapsed = plant.config, snapshot.time - state.time
    unbroken = 0 <= elapsed <= max(config.schedule.valid_for, config.steady_state.window_s)
    if state.steady_for_s is not None and unbroken:
        return state.steady_for_s + elapsed
    return config.steady_state.window_s


def _follow_up(state: State, model: Corrected, inputs: Floats) -> tuple[Outcome | None, State]:
    if state.last_move is None or state.target is None:
        return None, state
    outcome = outcome_of(state.last_move, model, inputs)
    target = state.target.model_copy(update={"underway": state.target.underway or outcome.followed != "no"})
    return outcome, state.model_copy(update={"last_move": None, "target": target})


def _adopt(
    plan: Plan, advice: Advice, state: State, model: Corrected, snapshot: Snapshot
) -> tuple[Advice, State]:
    target_id = state.target_id + (plan.target is not state.target)
    response = snapshot.choices.response
    standing = response if response is not None and response.target_id == target_id else None
    advice = with_plan(advice, plan).model_copy(update={"target_id": target_id, "response": standing})
    problem = plan.land.problem
    return advice, state.model_copy(
        update={
            "archive": dict(zip(problem.names, plan.front.x.T.tolist(), strict=True)),
            "target": plan.target.model_copy(update={"underway": plan.target.underway and plan.move}),
            "target_id": target_id,
            "last_move": remember_move(advice, model, problem.inputs) if plan.move else None,
        }
    )


def _tag_notes(plant: PlantModel, seen: Observation, reasons: list[Reason]) -> list[Reason]:
    """The faults that do not stop the advice."""
    if any(reason.code in ("plant_unreachable", "not_running") for reason in reasons):
        return []
    notes = []
    for name, fault in seen.faults.items():
        if name in seen.latest:
            code, effect = "tag_held", "Its last good value is used for now."
        elif name in plant.config.outputs:
            code, effect = "correction_paused", "The model's correction for it is paused."
        else:
            code, effect = "signal_failed", "Any setpoint that it guards is locked."
        if fault not in reasons:
            notes.append(Reason(code=code, tag=name, message=f"{fault.message} {effect}"))
    return notes


def _model_notes(plant: PlantModel) -> list[Reason]:
    return [
        Reason(code=caveat.code, tag=caveat.names[0] if caveat.names else None, message=caveat.message)
        for caveat in (plant.card.caveats if plant.card else [])
    ]
