"""Puts a cycle's findings into the published record."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from advisor.advice.checks import Locks
from advisor.advice.explain import explanation, gain_shares, plan_notes
from advisor.advice.plan import Plan
from advisor.advice.records import (
    Advice,
    ConstraintAdvice,
    Health,
    ObjectiveAdvice,
    Point,
    Reason,
    SetpointAdvice,
)
from advisor.config import Config
from advisor.model.plant import Evaluation

# Any other reason to withhold is a failure.
_HEALTH_OF_REASON: dict[str, Health] = {
    "starting": "function_check",
    "collecting_data": "function_check",
    "not_steady": "function_check",
    "not_running": "function_check",
    "plant_starting": "function_check",
    "all_locked": "function_check",
    "outside_envelope": "out_of_specification",
    "model_mismatch": "out_of_specification",
    "no_feasible_point": "out_of_specification",
    "no_safe_step": "out_of_specification",
}
_MAINTENANCE_NOTES = {
    "retraining_due",
    "tag_held",
    "correction_paused",
    "signal_failed",
    "setpoints_moved_together",
}


def without_advice(config: Config, cycle: int, time: float, *reasons: Reason) -> Advice:
    """Withheld advice that says nothing of the plant."""
    return Advice(
        cycle=cycle,
        time=_utc(time),
        valid_until=_utc(time + config.schedule.valid_for),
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
            **dict.fromkeys(["target_id", "no_regret", "response", "outcome"]),
            **{key: [] for key in ("front", "notes", "explanation")},
        }
    )


def with_present(advice: Advice, locks: Locks, present: Evaluation | None) -> Advice:
    """Adds where the plant is, from the advice's own tags, and what the model makes of that."""
    values = [advice.tags[name].value if name in advice.tags else None for name in advice.setpoints]
    update = {
        "setpoints": _updated(advice.setpoints, current=values, locked_by=map(locks.get, advice.setpoints))
    }
    if present is not None:
        update["objectives"] = _updated(advice.objectives, current=present.objectives[0].tolist())
        update["constraints"] = _updated(advice.constraints, current=present.constraints[0].tolist())
    return advice.model_copy(update=update)


def with_plan(advice: Advice, plan: Plan) -> Advice:
    problem = plan.land.problem
    x = np.array([plan.next_x, plan.target_x])
    (next_at, target_at), steps = _setpoints(plan, x), problem.predict(x)
    front, no_regret = _front(plan, advice)
    shares, binding = gain_shares(plan), plan.target.binding
    needs_care = any(note.code in _MAINTENANCE_NOTES for note in advice.notes)
    advice = advice.model_copy(
        update={
            "status": "move" if plan.move else "stay",
            "health": "maintenance_required" if needs_care else "normal",
            "policy": plan.land.preference.kind,
            "warm_started": plan.warm_started,
            "evaluations": plan.front.evaluations + plan.land.evaluations,
            "front": front,
            "no_regret": no_regret,
            "setpoints": _updated(
                advice.setpoints, next=next_at, target=target_at, gain_share=map(shares.get, advice.setpoints)
            ),
            "objectives": _updated(
                advice.objectives,
                next=steps.objectives[0].tolist(),
                target=steps.objectives[1].tolist(),
                uncertainty=plan.objective_errors.tolist(),
            ),
            "constraints": _updated(
                advice.constraints,
                next=steps.constraints[0].tolist(),
                target=steps.constraints[1].tolist(),
                backoff=plan.backoff.tolist(),
                binding=[name in binding for name in advice.constraints],
                worth=map(binding.get, advice.constraints),
            ),
        }
    )
    advice = advice.model_copy(update={"notes": [*plan_notes(plan, advice), *advice.notes]})
    return advice.model_copy(update={"explanation": explanation(plan, advice)})


def _front(plan: Plan, advice: Advice) -> tuple[list[Point], Point | None]:
    """The front in order of its first objective, and its best point that worsens no objective."""
    land, signs = plan.land, plan.land.problem.plant.signs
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
    return points, points[candidates[np.argmin(land.assess(x[candidates])[0])]]


def _setpoints(plan: Plan, x: Any) -> list[list[float]]:
    """Rows of free setpoints, filled out with the locked ones."""
    problem = plan.land.problem
    rows: list[list[float]] = problem.all_inputs(x)[:, problem.plant.setpoint_columns].tolist()
    return rows


def _updated(table: dict[str, Any], **columns: Any) -> dict[str, Any]:
    """Each entry with new fields. A field takes one value for each entry, or None or False for all."""
    rows = {key: [new] * len(table) if new in (None, False) else list(new) for key, new in columns.items()}
    return {
        name: type(entry)(**{**entry.__dict__, **{key: values[index] for key, values in rows.items()}})
        for index, (name, entry) in enumerate(table.items())
    }


def _utc(time: float) -> datetime:
    return datetime.fromtimestamp(round(time, 3), UTC)
