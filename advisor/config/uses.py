"""What the rest of a config makes of each tag: a number, text, or a measurement to learn from."""

from collections import defaultdict

from advisor.config.syntax import uses_of_names
from advisor.config.tables import Tables
from advisor.config.tags import Use


def note_uses(config: Tables) -> None:
    """Sets each tag's `use`. Raises ValueError where one that must be a number is compared with text."""
    conditions = {f"inputs.{name}.locked": tag.locked for name, tag in config.inputs.items()}
    conditions["steady_state.running"] = config.steady_state.running or ""
    conditions |= {f"balances.{name}.when": balance.when or "" for name, balance in config.balances.items()}
    balanced = {name for balance in config.balances.values() for name, _ in uses_of_names(balance.value)}
    numbers = {*config.inputs, *config.outputs, *balanced}
    numbers.update(tag.entered for tag in config.inputs.values() if tag.entered)
    numbers.update(price.signal for price in config.prices.values() if price.signal)
    plain_numbers = {*numbers, *config.constants}
    words: dict[str, set[str]] = defaultdict(set)
    for key, condition in conditions.items():
        for name, word in uses_of_names(condition if isinstance(condition, str) else ""):
            if word is None:
                numbers.add(name)
            elif name in plain_numbers:
                raise ValueError(
                    f"{key}: '{name}' is a number, so it cannot be compared with '{word}'. "
                    "Read the text as a signal of its own"
                )
            else:
                words[name].add(word)
    for name, tag in {**config.inputs, **config.outputs, **config.signals}.items():
        is_scaled = (tag.scale, tag.offset) != (1, 0)
        if name in words and (tag.valid_range or is_scaled):
            raise ValueError(
                f"signals.{name}: it is compared with text, so remove its `scale`, `offset` and `valid_range`"
            )
        is_number = name in numbers or tag.valid_range is not None or is_scaled
        # Where a signal holds the value entered, the setpoint's own tag is the value measured.
        has_feedback = name in config.setpoints and config.setpoints[name].entered is not None
        is_set = name in config.setpoints or (name in config.signals and name not in balanced)
        tag._use = Use(
            words=frozenset(words.get(name, ())),
            is_number=is_number,
            is_measured=has_feedback or not is_set,
            is_analyser=name in config.outputs and config.outputs[name].analyser,
            rests_at=config.bounds[name] if has_feedback else (),
        )
