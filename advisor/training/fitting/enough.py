"""Whether enough rows are left to train on, and if not, what would cure it."""

import numpy as np

from advisor.config import Config
from advisor.errors import InputError
from advisor.training.exports.history import History
from advisor.training.fitting.cleaning import Dropped, Rows

HELD_OUT = 0.3
_MIN_ROWS = 50
_MIN_READINGS = 10  # of each output, on each side of the split


def rows_needed(config: Config) -> int:
    return max(_MIN_ROWS, 3 * len(config.inputs))


def check_config_fits(history: History, dropped: list[Dropped], config: Config) -> None:
    """A setting that rules out all the data is the fault, and not the data."""
    if any(rule.cause == "shutdown" and rule.rows == len(history.values) for rule in dropped):
        raise InputError(
            f"{config.file}: steady_state.running is false in every row. "
            "Correct the condition, or export a period in which the plant runs."
        )
    searched = {name: tag.bounds for name, tag in config.setpoints.items() if tag.locked is not True}
    for name, tag in {**config.inputs, **config.outputs}.items():
        table, column = "inputs" if name in config.inputs else "outputs", history.columns([name])
        if not len(seen := column[~np.isnan(column)]):
            continue
        low, high = seen.min(), seen.max()
        for key, ends in (("valid_range", tag.valid_range), ("bounds", searched.get(name))):
            if ends and (high < ends[0] or low > ends[1]):
                raise InputError(
                    f"{config.file}: {table}.{name}.{key} is {ends[0]:g} to {ends[1]:g}, but the data runs "
                    f"from {low:.5g} to {high:.5g}. Correct it, or the export's unit."
                )


def split(rows: Rows, dropped: list[Dropped], config: Config) -> tuple[Rows, Rows]:
    """The rows to fit, and the later ones that are held out."""
    if len(rows) < rows_needed(config):
        raise InputError(_too_few(len(rows), dropped, config))
    cut = round(len(rows) * (1 - HELD_OUT))
    parts = rows[:cut], rows[cut:]
    for part, which in zip(parts, ("first 70 %", "last 30 %"), strict=True):
        for (name, tag), count in zip(config.outputs.items(), np.isfinite(part.y).sum(axis=0), strict=True):
            if count < _MIN_READINGS:
                keys = [f"outputs.{name}.{key}" for key in ("valid_range", "flatline_s") if getattr(tag, key)]
                first = f"Check {' and '.join(keys)}, export" if keys else "Export"
                raise InputError(
                    f"{name} has {count} usable values in the {which} of the rows, and needs "
                    f"{_MIN_READINGS}. {first} a period in which it is measured throughout, or remove it."
                )
    return parts


def _too_few(usable: int, dropped: list[Dropped], config: Config) -> str:
    needed, lost = rows_needed(config), sum(rule.rows for rule in dropped)
    lines = [f"Only {usable} rows are usable, and training needs at least {needed}."]
    for rule in sorted(dropped, key=lambda rule: -rule.rows)[:3]:
        lines.append(f"{rule.rows:,} were dropped as {rule.why}: `{rule.key}` changes that.")
    # Where the rules take most rows, they would take most of a longer export too.
    if usable + lost < needed or lost < usable:
        lines.append("Export a longer period.")
    return " ".join(lines)
