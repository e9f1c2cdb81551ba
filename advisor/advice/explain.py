"""Why this advice: what each move brings, and what holds the target back."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.moves.entries import Entry
from advisor.advice.planning.front import Plan
from advisor.advice.records import Advice, ConstraintAdvice, Move, Reason, SetpointAdvice
from advisor.advice.wording import amount, duration, unit_of_change
from advisor.config import Config

_SEGMENTS = 6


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
    return dict(zip(space.problem.names, (gains / gains.sum()).tolist(), strict=True))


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
    for name in space.problem.names:
        entry, unit = entries[name], config.inputs[name].unit
        if entry.is_stuck and advice.move is None:
            message = (
                f"{config.title(name)} is set to {amount(entry.entered, unit)} but reads "
                f"{amount(entry.measured, unit)}. It is left alone until its loop follows."
            )
            notes.append(Reason(code="setpoint_not_reached", tag=name, message=message))
    if space.now.outside[0] > 0.1:
        message = (
            "The model was not trained on the present setpoints, so the gain is less certain than usual."
        )
        notes.append(Reason(code="setpoints_outside_envelope", message=message))
    if space.preference.out_of_reach:
        message = "The policy's limit cannot be met at present. The target comes as near to it as it can."
        notes.append(Reason(code="policy_limit_out_of_reach", message=message))
    return notes


def explanation(config: Config, advice: Advice, *, has_declined: bool) -> list[str]:
    lines = [note.message for note in advice.notes if note.code == "recovering"]
    if advice.move is None:
        lines.append(f"No {'other ' * has_declined}move would gain enough to be worth making.")
    elif advice.move.settles_at is not None:
        left_s = max((advice.move.settles_at - advice.time).total_seconds(), 0)
        lines.append(f"The last move is settling. Enter nothing for {duration(left_s)}.")
    else:
        lines.append(advice.move.why)
    shares = sorted(
        ((entry.gain_share or 0.0, name) for name, entry in advice.setpoints.items()), reverse=True
    )
    for share, name in shares[:3]:
        if share >= 0.05:
            entry = advice.setpoints[name]
            verb = "Raising" if (entry.target or 0.0) > (entry.current or 0.0) else "Lowering"
            # Where other moves only make this one possible, it brings more than the net gain.
            part = "all" if share > 0.995 else f"{share * 100:.0f} %"
            # No value is named, or it could be typed in place of the checklist's.
            lines.append(f"{verb} {config.title(name)} brings {part} of the gain to the target.")
    for name, limit in advice.constraints.items():
        if limit.binding:
            line = f"The limit on {config.constraints[name].title(name)} holds the target back."
            if worth := limit.worth:
                objective = config.objectives.get(worth.objective)
                line += (
                    f" Relaxing it by {amount(worth.relaxed_by, limit.unit, 2)} is worth "
                    f"{amount(worth.gain, unit_of_change(worth.unit), 2)} of "
                    f"{objective.title(worth.objective) if objective else 'the margin'}."
                )
            lines.append(line)
    return lines


def _recovering(
    name: str, title: str, entry: ConstraintAdvice | SetpointAdvice, slack: float, move: Move | None
) -> Reason | None:
    low = -np.inf if entry.min is None else entry.min
    high = np.inf if entry.max is None else entry.max
    if entry.current is None or entry.next is None or low - slack <= entry.current <= high + slack:
        return None
    side = f"below its minimum of {low:g}" if entry.current < low else f"above its maximum of {high:g}"
    way = "leads back inside" if low <= entry.next <= high else "leads back toward it; more will follow"
    then = f"The move {way}."
    if move is None:
        then = "No move that leads back can be advised now."
    elif move.state == "settling":
        then = "A move will follow once the last has settled."
    return Reason(
        code="recovering", tag=name, message=f"{title} is {amount(entry.current, entry.unit)}, {side}. {then}"
    )
