"""Laboratory results, as people enter them.

A result is known by its output and the time of its sample, so entering that pair again corrects it. One that
is far from what was expected may be a typing error, and is held as a question: it is not learned, and advice
that rests on its output is withheld. The same result entered again confirms it, and so does a next result
that is as far out on the same side.
"""

import math
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from itertools import pairwise

from advisor.advice.adjustable import typed
from advisor.advice.records import OutputHealth, Reason, Record
from advisor.advice.wording import amount, duration
from advisor.config import Config
from advisor.errors import InputError, suggest
from advisor.model.plant import PlantModel

KEPT = 24  # results of each output that are listed: four days, at one in four hours
_OVERDUE, _LEAST_OVERDUE_S = 3, 86400.0  # times the longest gap between results so far, and at least a day
_OLDEST = timedelta(days=7)  # chosen: an older sample is more likely a wrong date
_CLOCKS_DIFFER = timedelta(minutes=1)  # chosen: between the sender's and ours
_FAR = 4.0  # standard deviations; chosen so that a sound result is almost never questioned
_SCATTER_OF = 8  # results: the latest, whose differences show the usual scatter
_LEAST_FOR_SCATTER = 3
# Chosen, as shares of the expected value: the scatter until results have shown it, and the least after that.
_UNKNOWN_SCATTER, _LEAST_SCATTER = 0.05, 0.0025


class LabResult(Record):
    output: str
    value: float | None  # None once it has been withdrawn
    sampled_at: datetime
    by: str = ""
    note: str = ""


class LabQuestion(LabResult):
    expected: float


def with_result(
    results: list[LabResult],
    questions: Mapping[str, LabQuestion],
    new: LabResult,
    now: datetime,
    config: Config,
    health: OutputHealth | None,
) -> tuple[list[LabResult], dict[str, LabQuestion], str]:
    """The results and questions after `new`, and a sentence for the log. Raises InputError."""
    _check(config, new, now)
    name, unit = new.output, config.outputs[new.output].unit
    asked, others = questions.get(name), {key: each for key, each in questions.items() if key != name}
    is_answer = asked is not None and asked.sampled_at == new.sampled_at
    old = next((each for each in results if _is_same_sample(each, new) and each.value is not None), None)
    subject = (
        f"{config.title(name)}, sampled {duration(max((now - new.sampled_at).total_seconds(), 0))} before"
    )
    if new.value is None:
        if old is None and not is_answer:
            raise InputError(f"There is no result of {config.title(name)} with that sample time to withdraw.")
        left = others if is_answer else dict(questions)
        return _listed(results, new) if old else results, left, f"Withdrew the result of {subject}"
    what = f"{typed(new.value, unit)} for {subject}"
    if is_answer and asked is not None and asked.value == new.value:
        return _listed(results, new), others, f"Confirmed {what}"
    earlier = [each for each in results if each.output == name and not _is_same_sample(each, new)]
    expected = None if old and old.value == new.value else _expected_instead(new.value, earlier, health)
    if expected is not None:
        if asked is None or is_answer or not _is_same_side(asked, new.value - expected):
            question = LabQuestion(**dict(new), expected=expected)
            summary = f"Entered {what}; questioned, since about {amount(expected, unit)} was expected"
            return results, others | {name: question}, summary
        results = _listed(results, LabResult(**asked.model_dump(exclude={"expected"})))
    elif asked is not None and asked.sampled_at > new.sampled_at:
        others[name] = asked  # an older sample says nothing of it
    verb = f"Corrected {typed(old.value, unit)} to" if old and old.value is not None else "Entered"
    return _listed(results, new), others, f"{verb} {what}"


def check_questions(
    config: Config, questions: Mapping[str, LabQuestion], used: Collection[str]
) -> list[Reason]:
    """`used` names the outputs that the advice rests on."""
    return [
        Reason(
            code="lab_questioned",
            tag=name,
            message=f"{config.title(name)} was entered as {typed(asked.value, config.outputs[name].unit)}, "
            f"but about {amount(asked.expected)} was expected. Confirm that result, or correct it.",
        )
        for name, asked in questions.items()
        if name in used and asked.value is not None
    ]


def check_awaited(plant: PlantModel, sample_times: Mapping[str, list[float]], now: float) -> list[Reason]:
    """A limit cannot be kept once its results have stopped; nor before the first, with an untried model."""
    config, limited = plant.config, plant.formulas.outputs_in(list(plant.formulas.constraints.values()))

    def is_awaited(name: str) -> bool:
        if not (times := sample_times[name]):
            return name not in plant.predictions
        longest_s = max((later - before for before, later in pairwise(times)), default=math.inf)
        return now - times[-1] > max(_OVERDUE * longest_s, _LEAST_OVERDUE_S)

    return [
        Reason(
            code="collecting_data",
            tag=name,
            message=f"A limit rests on {config.title(name)}. Draw a sample, and enter its result.",
        )
        for name, tag in config.outputs.items()
        if tag.lab and name in limited and is_awaited(name)
    ]


def _check(config: Config, new: LabResult, now: datetime) -> None:
    names = [name for name, tag in config.outputs.items() if tag.lab]
    if new.output not in names:
        cure = suggest(new.output, names) if names else "Set `lab = true` on an output in the config."
        raise InputError(f"{new.output!r} is not an output that takes laboratory results. {cure}")
    if not now - _OLDEST <= new.sampled_at <= now + _CLOCKS_DIFFER:
        raise InputError(
            f"The sample's time must lie in the last {_OLDEST.days} days. "
            f"By the advisor's clock it is now {now:%Y-%m-%d %H:%M} UTC."
        )
    low, high = config.outputs[new.output].valid_range or (-1e30, 1e30)
    if new.value is not None and not low <= new.value <= high:
        raise InputError(f"A result of {config.title(new.output)} must lie between {low:g} and {high:g}.")


def _expected_instead(value: float, earlier: list[LabResult], health: OutputHealth | None) -> float | None:
    """None unless the value is far from both the model's and the last result.

    The sample may have been drawn before or after the last move, so anything between those two is expected.
    """
    ordered = sorted(earlier, key=lambda each: each.sampled_at)
    values = [each.value for each in ordered if each.value is not None][-_SCATTER_OF:]
    predicted = [health.predicted] if health and health.predicted is not None else []
    if not predicted and len(values) < _LEAST_FOR_SCATTER:
        return None
    changes = [later - before for before, later in pairwise(values)]
    ends = [*predicted, *values[-1:]]
    share = _UNKNOWN_SCATTER if len(values) < _LEAST_FOR_SCATTER else _LEAST_SCATTER
    scatter = max(math.hypot(*changes) / math.sqrt(len(changes) or 1), share * abs(ends[0]))
    allowed = _FAR * math.hypot(scatter, (health and health.error) or 0.0)
    return None if min(ends) - allowed <= value <= max(ends) + allowed else ends[0]


def _is_same_sample(one: LabResult, other: LabResult) -> bool:
    return (one.output, one.sampled_at) == (other.output, other.sampled_at)


def _is_same_side(asked: LabQuestion, gap: float) -> bool:
    return asked.value is not None and (asked.value - asked.expected) * gap > 0


def _listed(results: list[LabResult], new: LabResult) -> list[LabResult]:
    """In the order of their entry."""
    kept = [each for each in results if not _is_same_sample(each, new)]
    too_many = [each for each in kept if each.output == new.output][: -(KEPT - 1)]
    return [*(each for each in kept if each not in too_many), new]
