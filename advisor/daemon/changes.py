"""What a reloaded config changes, and what it may not."""

from advisor.config import Config


def keeping_what_needs_a_restart(old: Config, new: Config) -> tuple[Config, list[str]]:
    """`new` with the settings fixed at start-up as they were, and the keys of those that differed."""
    fixed = {"http": ("listen", "certificate", "private_key"), "state": ("dir",)}
    kept: dict[str, object] = {key: getattr(old, key) for key in ("name", "publish")}
    waiting = [key for key, value in kept.items() if getattr(new, key) != value]
    for table, keys in fixed.items():
        was, now = getattr(old, table), getattr(new, table)
        kept[table] = now.model_copy(update={key: getattr(was, key) for key in keys})
        waiting += [f"{table}.{key}" for key in keys if getattr(was, key) != getattr(now, key)]
    return new.model_copy(update=kept), waiting


def same_connection(old: Config, new: Config) -> bool:
    same_write_back = old.write_back == new.write_back and (not old.write_back or same_names(old, new))
    return old.plant == new.plant and _sources(old) == _sources(new) and same_write_back


def same_samples(old: Config, new: Config) -> bool:
    """Whether the samples taken under `old` are those that `new` would have taken."""

    def checks(config: Config) -> object:
        return [(tag.valid_range, tag.stale_s) for tag in config.tags.values()], config.steady_state.window_s

    same_plant = old.connected_plant().endpoint == new.connected_plant().endpoint
    return same_plant and _sources(old) == _sources(new) and checks(old) == checks(new)


def same_names(old: Config, new: Config) -> bool:
    """Whether advice given under `old` has the shape that `new` publishes."""
    tables = ("inputs", "setpoints", "outputs", "objectives", "constraints")
    return all(getattr(old, table).keys() == getattr(new, table).keys() for table in tables)


def _sources(config: Config) -> object:
    return [(name, tag.node, tag.scale, tag.offset) for name, tag in config.tags.items()]
