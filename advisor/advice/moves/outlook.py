"""The chosen plan as it is published: why each move, and what to expect in the hours ahead."""

import numpy as np

from advisor.advice.forecast.forecast import Course
from advisor.advice.moves.choose import Schedule
from advisor.advice.planning.front import Plan
from advisor.advice.records import Expected, Gain, Outlook, PlannedMove, Purpose, Step
from advisor.advice.wording import change, listed, utc
from advisor.model.arrays import Floats

_NOTABLE = 0.03  # of an input's span, or of a price: a smaller change is not named as a cause
_SOON = 4  # stages, over which a move's cause is sought


def why(
    plan: Plan,
    schedule: Schedule,
    purpose: Purpose,
    steps: list[Step],
    predicted: dict[str, Gain],
    money: Gain | None,
) -> str:
    config = plan.space.problem.plant.config
    if purpose == "recover":
        return _why_needed(plan, schedule)
    if purpose == "return" and schedule.rules.retreat is not None:
        return "The meters do not bear out the advice. This leads back toward the best operation measured."
    if purpose == "return":
        return "The last move made things worse. This takes the plant back to about where it was."
    if purpose == "test":
        titles = listed([config.title(step.setpoint) for step in steps])
        return (
            f"A test, to learn how the plant answers to {titles}. "
            "It keeps every limit and may lead to a gain; if it loses, the next move will undo that."
        )
    clear = {
        name: gain for name, gain in predicted.items() if abs(gain.value) > gain.uncertainty
    } or predicted
    results = listed([change(config.objectives[name], name, gain.value) for name, gain in clear.items()])
    if plan.space.preference.kind == "expression" and config.money and money:
        results = f"{change(config.money, 'Earnings', money.value)}, with {results}"
    if schedule.plans.at.gain[schedule.first] > schedule.plans.at.error[schedule.first]:
        return f"Expected: {results}."
    cause = _cause(plan, schedule, 0)
    lead = f"Prepares for {cause}" if cause else "A step on the way to a better point"
    return f"{lead}. Expected for now: {results}."


def planned_moves(plan: Plan, schedule: Schedule, now: float) -> list[PlannedMove]:
    """The last stage stands for all later time, so a move there has no hour to name."""
    plans, stages, names = schedule.plans, schedule.stages, plan.space.problem.names
    path, planned = plans.path(schedule.first), []
    for stage in range(1, len(path) - 1):
        before, after = plans.points[path[stage - 1 : stage + 1]]
        if not len(moved := np.flatnonzero(np.abs(after - before) > schedule.grid.least / 2)):
            continue
        met, cause = schedule.limit_met(path[stage - 1], stage), _cause(plan, schedule, stage - 1)
        if stage == 1 and plans.heads_for_target[schedule.first]:
            reason = "Several moves lead on to the target."
        elif met is not None and met[0] <= stage + 2:
            cause = _cause(plan, schedule, stage - 1, met[1])
            reason = (
                f"To keep {_title(plan, schedule, met[1])} inside its limit{f', with {cause}' * bool(cause)}."
            )
        elif schedule.rules.retreat is not None:
            reason = "To lead further back."
        else:
            reason = f"To gain from {cause}." if cause else "To gain more."
        values = after + stages.followed[stage]
        setpoints = {names[at]: schedule.grid.value(at, values[at]) for at in moved.tolist()}
        planned.append(PlannedMove(time=utc(now + stages.starts_s[stage]), setpoints=setpoints, why=reason))
    return planned


def outlook(plan: Plan, schedule: Schedule, now: float) -> Outlook:
    leads_s, path = schedule.stages.starts_s, schedule.plans.path(schedule.first)
    path[-1] = path[-2]
    constraints = schedule.stages.constraints(schedule.plans.points[path]).T

    def expected(courses: dict[str, Course]) -> dict[str, Expected]:
        return {
            name: Expected(values=_brief(course.at(leads_s)), uncertainty=_brief(course.spread(leads_s)))
            for name, course in courses.items()
        }

    return Outlook(
        times=[utc(now + lead_s) for lead_s in leads_s.tolist()],
        inputs=expected(plan.forecast.inputs),
        prices=expected(plan.forecast.prices),
        constraints=dict(
            zip(plan.space.problem.plant.config.constraints, map(_brief, constraints), strict=True)
        ),
    )


def _brief(values: Floats) -> list[float]:
    """Every cycle's record is stored, and further digits of a forecast mean nothing."""
    return [float(f"{value:.5g}") for value in values.tolist()]


def _why_needed(plan: Plan, schedule: Schedule) -> str:
    space, plans = plan.space, schedule.plans
    stage, limit = schedule.limit_met(0) or (0, 0)
    title, is_bound = _title(plan, schedule, limit), 0 <= limit - space.limit_count < len(space.present)
    past = plans.at.past if limit < space.limit_count else plans.outside[0]
    retreat = " The model is in doubt here, so check the result." * bool(plan.doubts)
    if is_bound and not stage:
        return f"Brings {title} back toward its bounds."
    if past[0, limit] > 0:
        is_mended = past[schedule.first, limit] <= 0
        return f"Leads {title} back {'inside its limit' if is_mended else 'toward its limit'}.{retreat}"
    if stage and (cause := _cause(plan, schedule, 0, limit)):
        return f"Keeps {title} inside its limit, ahead of {cause}.{retreat}"
    return f"Restores the margin on {title}.{retreat}"


def _title(plan: Plan, schedule: Schedule, limit: int) -> str:
    config, name = plan.space.problem.plant.config, schedule.names[limit]
    is_bound = 0 <= limit - plan.space.limit_count < len(plan.space.present)
    return config.title(name) if is_bound else config.constraints[name].title(name)


def _cause(plan: Plan, schedule: Schedule, stage: int, limit: int | None = None) -> str:
    """The largest change expected soon after a stage, such as "the expected rise in load"."""
    belief, stages = plan.space.learned.belief, schedule.stages
    config, ends = belief.plant.config, [stage, min(stage + _SOON, len(stages.starts_s) - 1)]
    by_input = np.diff(stages.loads[ends], axis=0)[0] * belief.prior.per_span
    changes = dict(zip(map(config.title, config.inputs), by_input.tolist(), strict=True))
    for name, course in plan.forecast.prices.items():
        prices = course.at(stages.starts_s[ends])
        changes[config.prices[name].title(name)] = (prices[1] - prices[0]) / (np.abs(prices).max() or 1.0)
    if limit is not None:  # only what carries the plant toward that limit
        problem, is_constraint = plan.space.problem, limit < plan.space.limit_count
        slopes = (
            plan.space.backoff.slopes[:, problem.limit_constraint[limit]] * problem.limit_side[limit]
            if is_constraint
            else by_input
        )
        at = int(np.argmax(slopes * by_input / belief.prior.per_span))
        changes = {config.title(list(config.inputs)[at]): by_input[at] * (slopes[at] * by_input[at] > 0)}
    title, size = max(changes.items(), key=lambda item: abs(item[1]))
    return f"the expected {'rise' if size > 0 else 'fall'} in {title}" if abs(size) > _NOTABLE else ""
