"""Why this advice: what each move brings, and what holds the target back."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.moves.entries import Entry
from advisor.advice.planning.front import Plan
from advisor.advice.records import Advice, ConstraintAdvice, Move, Reason, SetpointAdvice, Worth
from advisor.advice.wording import amount, outside, unit_of_change
from advisor.config import Config
from advisor.model.arrays import Floats

_SEGMENTS = 6
_AT_A_LIMIT = 0.02  # of its scale, beyond the back-off


def gain_shares(plan: Plan) -> dict[str, float]:
    """Each setpoint's part in the gain: its slope along the straight way to the target, added up."""
    space = plan.space
    way = plan.target_x - space.present
    way[np.abs(way) <= space.learned.least_change[space.problem.free] / 2] = 0.0
    middles = space.present + np.outer((np.arange(_SEGMENTS) + 0.5) / _SEGMENTS, way)
    half = np.diag(way) / (2 * _SEGMENTS)
    ends = np.stack([middles[:, None] - half, middles[:, None] + half])
    before, after = space.assess(ends.reshape(-1, len(way)))[0].reshape(2, _SEGMENTS, len(way))
    with np.errstate(invalid="ignore"):
        gains = (before - after).sum(axis=0)
    if not 1e-3 < gains.sum() < np.inf:
        return {}
    gains = np.maximum(gains, 0.0)  # a setpoint that only makes room for the others has no share
    return dict(zip(space.problem.names, (gains / gains.sum()).tolist(), strict=True))


def binding_at(plan: Plan, constraints: Floats) -> dict[str, Worth | None]:
    """Of the limits that bound the target when it was chosen, those that the point on show is still at."""
    space = plan.space
    kept = space.by_limit(space.backoff.whole)
    near = np.flatnonzero(space.past(constraints) + 1.5 * kept + _AT_A_LIMIT > 0).tolist()
    return {name: worth for name, worth in plan.target.binding.items() if name in map(space.limit_name, near)}


def plan_notes(plan: Plan, entries: Mapping[str, Entry], advice: Advice) -> list[Reason]:
    space, config = plan.space, plan.space.problem.plant.config
    limited: list[tuple[str, str, ConstraintAdvice | SetpointAdvice, float]] = [
        *(
            (name, limit.title(name), advice.constraints[name], 0.0)
            for name, limit in config.constraints.items()
        ),
        *(
            (
                name,
                config.title(name),
                advice.setpoints[name],
                entries[name].least_move + abs(entries[name].entered - entries[name].measured),
            )
            for name in space.problem.names
        ),
    ]
    notes = [note for row in limited if (note := _recovering(*row, advice.move))]
    notes += plan.doubts
    for name in space.problem.names:
        entry, unit = entries[name], config.inputs[name].unit
        if entry.is_stuck and advice.move is None:
            message = (
                f"{config.title(name)} is set to {amount(entry.entered, unit)} but reads "
                f"{amount(entry.measured, unit)}. It is left alone until its loop follows."
            )
            notes.append(Reason(code="setpoint_not_reached", tag=name, message=message))
    if space.outside(space.present[None])[0] > 0.1 and not plan.doubts:
        message = (
            "The model was not trained on the present setpoints, so the gain is less certain than usual."
        )
        notes.append(Reason(code="setpoints_outside_envelope", message=message))
    if space.preference.out_of_reach and not plan.doubts:
        message = "The policy's limit cannot be met at present. The target comes as near to it as it can."
        notes.append(Reason(code="policy_limit_out_of_reach", message=message))
    return notes


def explanation(config: Config, advice: Advice, *, is_held_back: bool) -> list[str]:
    """This move first, and then the target."""
    if advice.move is None:
        lines = [f"No {'other ' * is_held_back}move would gain enough to be worth making."]
    elif advice.move.settles_at is not None:
        lines = ["The last move is settling. Enter nothing for now."]
    else:
        lines = [advice.move.why]
    lines += [note.message for note in advice.notes if note.code == "recovering"]
    steps = {step.setpoint: step.after - step.before for step in advice.move.steps} if advice.move else {}
    shares = sorted(
        ((entry.gain_share or 0.0, name) for name, entry in advice.setpoints.items()), reverse=True
    )
    for share, name in shares[:3]:
        way = (advice.setpoints[name].target or 0.0) - (advice.setpoints[name].current or 0.0)
        # Beside a step the other way, it would read as a second instruction.
        if share >= 0.05 and way and way * steps.get(name, 0.0) >= 0:
            verb, part = (
                "Raising" if way > 0 else "Lowering",
                "all" if share > 0.995 else f"{int(share * 100)} %",
            )
            # No value is named, or it could be typed in place of the checklist's.
            lines.append(f"{verb} {config.title(name)} brings {part} of the gain to the target.")
    for name, limit in advice.constraints.items():
        if limit.binding:
            line = f"The limit on {config.constraints[name].title(name)} holds the target back."
            if worth := limit.worth:
                objective = config.objectives.get(worth.objective)
                title = objective.title(worth.objective) if objective else "the margin"
                earns = f"{amount(worth.gain, unit_of_change(worth.unit), 2)} of {title}"
                if not objective and config.money and worth.money_per_unit is not None:
                    earns = amount(worth.money_per_unit * worth.relaxed_by, config.money.unit, 2)
                line += f" Relaxing it by {amount(worth.relaxed_by, limit.unit, 2)} is worth {earns}."
            lines.append(line)
    return lines


def _recovering(
    name: str, title: str, entry: ConstraintAdvice | SetpointAdvice, slack: float, move: Move | None
) -> Reason | None:
    low = -np.inf if entry.min is None else entry.min
    high = np.inf if entry.max is None else entry.max
    if entry.current is None or entry.next is None or low - slack <= entry.current <= high + slack:
        return None
    before, after = (max(low - value, value - high) for value in (entry.current, entry.next))
    then = "The move leads back inside." if after <= 0 else "The move leads back toward it; more will follow."
    if move is None or move.state == "settling":
        then = "A move will follow once the last has settled." if move else "No move leads back now."
        then = "As the setpoints are, it is expected back inside." if after <= 0 else then
    elif after >= before:
        then = "This move does not mend that."
    return Reason(
        code="recovering",
        tag=name,
        message=f"{title} is {outside(entry.current, low, high, entry.unit)}. {then}",
    )
