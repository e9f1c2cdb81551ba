"""Why this advice: what each move brings, and what holds the target back."""

import numpy as np

from advisor.advice.plan import Plan
from advisor.advice.records import Advice, ConstraintAdvice, Reason, SetpointAdvice
from advisor.advice.wording import amount

_SEGMENTS = 6


def gain_shares(plan: Plan) -> dict[str, float]:
    """Each setpoint's part in the gain: its slope along the straight way to the target, added up."""
    land = plan.land
    way = np.where(np.abs(plan.target_x - land.present) > land.deadband, plan.target_x - land.present, 0.0)
    middles = land.present + np.outer((np.arange(_SEGMENTS) + 0.5) / _SEGMENTS, way)
    half = np.diag(way) / (2 * _SEGMENTS)
    ends = np.stack([middles[:, None] - half, middles[:, None] + half])
    before, after = land.assess(ends.reshape(-1, len(way)))[0].reshape(2, _SEGMENTS, len(way))
    with np.errstate(invalid="ignore"):
        gains = (before - after).sum(axis=0)
    if not (plan.move and 1e-3 < gains.sum() < np.inf):
        return {}
    return dict(zip(land.problem.names, (gains / gains.sum()).tolist(), strict=True))


def plan_notes(plan: Plan, advice: Advice) -> list[Reason]:
    land, plant = plan.land, plan.land.problem.plant
    notes = []
    deadbands = dict(zip(land.problem.names, land.deadband.tolist(), strict=True))
    limited: list[tuple[str, ConstraintAdvice | SetpointAdvice, float]] = [
        *((name, entry, 0.0) for name, entry in advice.constraints.items()),
        *((name, advice.setpoints[name], deadband) for name, deadband in deadbands.items()),
    ]
    for name, entry, noise in limited:
        low = -np.inf if entry.min is None else entry.min
        high = np.inf if entry.max is None else entry.max
        if (
            entry.current is not None
            and entry.next is not None
            and not low - noise <= entry.current <= high + noise
        ):
            side = (
                f"below its minimum of {low:g}" if entry.current < low else f"above its maximum of {high:g}"
            )
            way = (
                "leads back inside" if low <= entry.next <= high else "leads back toward it; more will follow"
            )
            message = f"{name} is {amount(entry.current, entry.unit)}, {side}. The next step {way}."
            notes.append(Reason(code="recovering", tag=name, message=message))
    if plant.envelope is not None and not plant.envelope.holds(land.problem.inputs):
        message = (
            "The model was not trained on the present setpoints, so the gain is less certain than usual."
        )
        notes.append(Reason(code="setpoints_outside_envelope", message=message))
    if land.preference.out_of_reach:
        message = "The policy's limit cannot be met at present. The target comes as near to it as it can."
        notes.append(Reason(code="policy_limit_out_of_reach", message=message))
    return notes


def explanation(plan: Plan, advice: Advice) -> list[str]:
    lines = [note.message for note in advice.notes if note.code == "recovering"]
    shares = sorted(
        ((entry.gain_share or 0.0, name) for name, entry in advice.setpoints.items()), reverse=True
    )
    if not plan.move:
        lines.append("No move would gain more than the model's uncertainty.")
    elif not shares[0][0] and not lines:
        lines.append("The plant is close to a limit. The move restores the margin, and is not for gain.")
    for share, name in shares[:3]:
        if share >= 0.05:
            entry = advice.setpoints[name]
            verb = "Raising" if (entry.target or 0.0) > (entry.current or 0.0) else "Lowering"
            # Where other moves only make this one possible, it brings more than the net gain.
            part = "all" if share > 0.995 else f"{share * 100:.0f} %"
            lines.append(
                f"{verb} {name} to {amount(entry.target or 0.0, entry.unit)} brings {part} of the gain."
            )
    for name, limit in advice.constraints.items():
        if limit.binding:
            line = f"The limit on {name} holds the target back."
            if worth := limit.worth:
                unit = "points" if worth.unit == "%" else worth.unit
                line += (
                    f" Relaxing it by {amount(worth.relaxed_by, limit.unit, 2)} is worth "
                    f"{amount(worth.gain, unit, 2)} of {worth.objective}."
                )
            lines.append(line)
    return lines
