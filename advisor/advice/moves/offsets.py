"""What was typed for a setpoint that has no tag of the value entered, as moves have shown it.

A loop may sit off its setpoint. Were the next advice to start from the measurement, it would ask for the
value that is entered already, for ever.
"""

from collections.abc import Mapping
from dataclasses import replace

from advisor.advice.moves.entries import Entry
from advisor.advice.records import Outcome
from advisor.advice.state import Typed
from advisor.model.plant import PlantModel

_LARGEST_OFFSET = 0.05  # of the span
_SAME_GAP = 0.2  # an offset may vary by this share from one value to the next


def typed_after(
    plant: PlantModel, outcome: Outcome, entries: Mapping[str, Entry], typed: Mapping[str, Typed]
) -> dict[str, Typed]:
    """A step that ends wide of its value may have been mistyped. The same gap twice running is an offset."""
    updated = dict(typed)
    if outcome.ended != "judged" and not (outcome.cause and outcome.cause.code == "move_too_old"):
        return updated
    for step in outcome.steps:
        if (entry := entries.get(step.setpoint)) is None or entry.source == "tag":
            continue
        known, gap = typed.get(step.setpoint), entry.measured - step.after
        low, high = plant.full_bounds[step.setpoint]
        is_repeated = known is not None and _is_same_gap(gap, known, entry)
        if step.entered:  # but if it is far off, it has been changed again since
            largest = min(abs(step.after - step.before), _LARGEST_OFFSET * (high - low))
            is_sure = is_repeated or abs(gap) <= max(largest, entry.noise)
        else:
            is_sure = is_repeated and known is not None and not known.is_sure
        is_likely = step.actual is not None and abs(gap) <= _LARGEST_OFFSET * (high - low)
        if is_sure or is_likely:
            updated[step.setpoint] = Typed(value=step.after, measured=entry.measured, is_sure=is_sure)
    return updated


def with_typed(entries: Mapping[str, Entry], typed: Mapping[str, Typed]) -> dict[str, Entry]:
    """With what was entered in the move that has ended in this cycle."""
    return {
        name: replace(entry, entered=known.value, source="advice")
        if (known := typed.get(name))
        and known.is_sure
        and known.measured == entry.measured
        and entry.source != "tag"
        else entry
        for name, entry in entries.items()
    }


def _is_same_gap(gap: float, known: Typed, entry: Entry) -> bool:
    return abs(gap - (known.measured - known.value)) <= max(entry.noise / 2, _SAME_GAP * abs(gap))
