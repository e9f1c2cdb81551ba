"""What training would make of an export under a config, without fitting anything."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.formulas import Formulas
from advisor.training.exports.names import Names
from advisor.training.exports.reader import OnProgress, read_export
from advisor.training.exports.summary import Summary, summarise
from advisor.training.fitting.cleaning import clean
from advisor.training.fitting.enough import check_config_fits, rows_needed, split
from advisor.training.fitting.pipeline import tags_to_train_on


def inspect_with(config: Config, paths: Sequence[Path], on_progress: OnProgress) -> Summary:
    formulas = Formulas(config)
    tags = tags_to_train_on(config, formulas)
    entered = {tag.entered: config.signals[tag.entered] for tag in config.inputs.values() if tag.entered}
    names = Names(tags | entered, unread=config.signals)
    export = read_export(paths, names, config.data, frozenset(entered.keys() - tags.keys()), on_progress)
    summary, cleaned, fault = summarise(export, (), config), clean(export.history, config, formulas), None
    try:
        check_config_fits(export.history, cleaned.dropped, config)
        split(cleaned.rows, cleaned.dropped, config)
    except InputError as error:
        fault = str(error)
    return {
        **summary,
        "notes": [*summary["notes"], *cleaned.notes],
        "dropped": [asdict(rule) for rule in cleaned.dropped],
        "rows_usable": len(cleaned.rows),
        "rows_needed": rows_needed(config),
        "cannot_train": fault,
    }
