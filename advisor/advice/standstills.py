"""How long each tag has stood still, carried from one run of the daemon to the next."""

from dataclasses import replace

from advisor.advice.snapshot import Snapshot
from advisor.advice.state import Standstill, State, sensor_of
from advisor.config import Config


def with_standstills(config: Config, snapshot: Snapshot, state: State) -> tuple[Snapshot, State]:
    """A tag that has only ever shown the value that it had before a restart has stood since then."""
    tags, standstills = dict(snapshot.tags), dict(state.standstills)
    for name, tag in config.tags.items():
        history, known = tags[name], standstills.get(name)
        if tag.flatline_s is None or history.since_good_s == float("inf"):
            continue
        if known is not None and known.value == history.last_good and not history.seen_to_change:
            tags[name] = replace(history, unchanged_s=max(history.unchanged_s, snapshot.time - known.since))
        elif history.unchanged_s:
            since = snapshot.time - history.unchanged_s
            standstills[name] = Standstill(sensor=sensor_of(tag), value=history.last_good, since=since)
        else:
            standstills.pop(name, None)
    return replace(snapshot, tags=tags), state.model_copy(update={"standstills": standstills})
