"""How long each tag has stood still, carried from one run of the daemon to the next."""

import math
from dataclasses import replace

from advisor.advice.belief.memory import sensor_of
from advisor.advice.snapshot import Snapshot
from advisor.advice.state import FrozenTag, State
from advisor.config import Config


def with_frozen_times(config: Config, snapshot: Snapshot, state: State) -> tuple[Snapshot, State]:
    """A tag that still shows its value from before a restart goes on counting from where it had got to."""
    tags, standstills = dict(snapshot.tags), dict(state.standstills)
    for name, tag in config.tags.items():
        history, known = tags[name], standstills.get(name)
        if tag.flatline_s is None or math.isnan(history.last_good):
            continue
        earlier_s = 0.0
        if known is not None and known.value == history.last_good and not history.seen_to_change:
            is_a_new_run = history.unchanged_s < known.watched_s
            earlier_s = known.earlier_s + known.watched_s * is_a_new_run
            tags[name] = replace(history, unchanged_s=earlier_s + history.unchanged_s)
        if earlier_s or history.unchanged_s:
            standstills[name] = FrozenTag(
                sensor=sensor_of(tag),
                value=history.last_good,
                earlier_s=earlier_s,
                watched_s=history.unchanged_s,
            )
        else:
            standstills.pop(name, None)
    return replace(snapshot, tags=tags), state.model_copy(update={"standstills": standstills})
