"""The last weeks of a history's measured inputs, kept in the model's card for the forecast."""

import numpy as np

from advisor.config import Config
from advisor.model.card import SLOT_S, SLOTS_KEPT, Trace
from advisor.training.exports.history import History


def recent_traces(history: History, config: Config) -> dict[str, Trace]:
    """Empty where the rows have no dates, as they then tell no time of day."""
    if history.times is None or not history.dated:
        return {}
    slots = (history.times // SLOT_S).astype(np.int64)
    first = max(int(slots[0]), int(slots[-1]) - SLOTS_KEPT + 1)
    traces = {}
    for name, tag in config.inputs.items():
        if name in config.setpoints or name not in history.names:
            continue
        values, (low, high) = history.columns([name])[:, 0], tag.valid_range or (-1e20, 1e20)
        used = (slots >= first) & (values >= low) & (values <= high)
        counts, totals = np.bincount(slots[used] - first), np.bincount(slots[used] - first, values[used])
        means = [float(f"{total / n:.6g}") if n else None for total, n in zip(totals, counts, strict=True)]
        traces[name] = Trace(first_slot=first, means=tuple(means))
    return traces
