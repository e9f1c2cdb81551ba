"""What a reloaded config changes, and what it may not."""

from advisor.config import Config
from advisor.model.plant import PlantModel

_FIXED_AT_START = {
    "publish": ("endpoint", "security", "mode"),
    "http": ("listen", "certificate", "private_key"),
    "state": ("dir",),
}
_SHAPING_ADVICE = (
    "inputs",
    "outputs",
    "signals",
    "constants",
    "prices",
    "derived",
    "objectives",
    "constraints",
    "money",
    "balances",
    "moves",
    "policy",
)


def keeping_what_needs_a_restart(old: Config, new: Config) -> tuple[Config, list[str]]:
    """`new` with the settings fixed at start-up as they were, and the keys of those that differed."""
    kept: dict[str, object] = {"name": old.name}
    waiting = [] if new.name == old.name else ["name"]
    for table, keys in _FIXED_AT_START.items():
        was, now = getattr(old, table), getattr(new, table)
        kept[table] = now.model_copy(update={key: getattr(was, key) for key in keys})
        waiting += [f"{table}.{key}" for key in keys if getattr(was, key) != getattr(now, key)]
    return new.model_copy(update=kept), waiting


def same_connection(old: Config, new: Config) -> bool:
    """Whether the plant session and the write-back made for `old` serve `new`. The interval paces retries."""

    def settings(config: Config) -> object:
        return config.plant, config.servers, config.write_back, config.schedule.interval_s, _sources(config)

    return settings(old) == settings(new)


def same_samples(old: Config, new: Config) -> bool:
    """Whether the samples taken under `old` are those that `new` would have taken."""

    def settings(config: Config) -> object:
        ranges = [tag.valid_range for tag in config.tags.values()]
        endpoints = [view.connected_plant().endpoint for view in config.by_server().values()]
        return endpoints, config.steady_state.window_s, ranges, _sources(config)

    return settings(old) == settings(new)


def same_advice(old: PlantModel, new: PlantModel) -> bool:
    """Whether advice given under `old` still stands under `new`."""
    same_tables = all(getattr(old.config, table) == getattr(new.config, table) for table in _SHAPING_ADVICE)
    return same_tables and old.surrogate.identity == new.surrogate.identity


def _sources(config: Config) -> object:
    return [
        (name, tag.source, tag.scale, tag.offset, tag.stale_s, tag.accept, tag.use)
        for name, tag in config.tags.items()
    ]
