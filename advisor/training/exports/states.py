"""Reads a column of words, such as RUN and STOP, or AUTO and MAN."""

from collections import Counter

import numpy as np
import polars as pl

from advisor.config.tags import Tag
from advisor.model.arrays import Floats
from advisor.model.text_codes import text_code

SWITCH = dict.fromkeys(("true", "on", "yes", "run", "running", "started", "open", "active", "ein"), 1)
SWITCH |= dict.fromkeys(("false", "off", "no", "stop", "stopped", "closed", "inactive", "aus"), 0)

# What historians and spreadsheets write where there is no value.
_NO_STATE = (
    r"^(|nan|null|n/?a|#.*|[-?*]+|bad.*|i/o timeout|calc failed|scan off|no data|no result"
    r"|pt created|intf shut|comm fail|not connect|arc off-line|configure|\[-\d+\].*)$"
)


def read_states(cells: pl.Series, tag: Tag) -> tuple[Floats, Counter[str]]:
    """The values, and how often each word occurs.

    A word that a condition compares becomes its text code. For any other use, RUN and STOP are 1 and 0.
    """
    words = cells.filter(~cells.str.to_lowercase().str.contains(_NO_STATE)).alias("word")
    counts = Counter[str](dict(sorted(words.value_counts().rows(), key=lambda row: (-row[1], row[0]))))
    is_switch = any(word.lower() in SWITCH for word in counts)
    if tag.use.words or not (is_switch or tag.use.is_number):
        meaning = {word: text_code(word, SWITCH.get(word.lower())) for word in counts}
    else:
        meaning = {word: float(SWITCH[word.lower()]) for word in counts if word.lower() in SWITCH}
    if not meaning:
        return np.full(len(cells), np.nan), counts
    values = cells.replace_strict(meaning, default=None, return_dtype=pl.Float64)
    return values.to_numpy(writable=True), counts
