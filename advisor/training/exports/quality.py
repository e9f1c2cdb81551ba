"""Tells good samples from bad by an export's quality columns."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from advisor.config.history import Data
from advisor.training.exports.names import plain
from advisor.training.exports.questions import OpenQuestion
from advisor.training.exports.states import SWITCH

HEADER = re.compile(
    r"qualit|validity|status|qstatus|dataintegrity|confidence|questionable|\bis ?good\b|^good$"
)

_GOOD_WORD = re.compile(r"$|good|(g|ok|gut|bon|true|valid|normal)\b")
_BAD_WORD = re.compile(r"bad|uncertain|suspect|questionable|false|invalid")
_UA_NOT_GOOD = 2**30
_WONDERWARE = {0, 1, 16, 133}  # good, bad, doubtful, and a good value at the start of the query

_FLAGS = r"^\{[A-Za-z01 ,]*\}$"  # as a building system writes them: {ok}, { }, {down,stale}
_BAD_FLAG = re.compile(r"fault|down|stale|disabled|null|hidden|outofservice")
# BACnet's four bits: in alarm, fault, overridden, out of service.
_BAD_BITS = re.compile(r"\{\w+,(1|true),\w+,\w+\}|\{\w+,\w+,\w+,(1|true)\}")


def holds_flags(cells: pl.Series) -> bool:
    """Of a column's cells that are not blank."""
    return bool(cells.head(100).str.contains(_FLAGS).sum() > 0.9 * min(100, len(cells)))


def holds_grades(cells: pl.Series, header: str) -> bool:
    """Unlike "Steam quality", which is measured, or a "Fan status" that is ON or OFF."""
    if "confidence" in header:
        return True
    kinds = cells.head(100_000).unique()
    is_measured = len(kinds) > 30 or kinds.str.contains(r"^-?\d*[.,]\d*[1-9]").any()
    is_switch = any(plain(kind) in SWITCH.keys() - {"true", "false"} for kind in kinds.head(30))
    return not (is_measured and kinds.str.contains(r"^-?\d").sum() > len(kinds) / 2) and not is_switch


def is_good(columns: Sequence[tuple[str, pl.Series]], label: str, options: Data) -> NDArray[np.bool_]:
    """A sample is good if each column whose meaning is sure says so. `columns` have their headers."""
    # Beside the OPC quality, the other columns say only how the historian stored the value.
    columns = [
        column for column in columns if "opc" in plain(column[0]) and not options.good_quality
    ] or columns
    verdicts = []
    for header, cells in columns:
        if good := _good_kinds(cells.unique().sort().to_list(), plain(header), options):
            verdicts.append((header, cells.is_in(good).to_numpy()))
    header, cells = columns[0]
    is_sure = [name for name, _ in verdicts if "confidence" not in plain(name)]
    if not is_sure and not all("confidence" in plain(name) for name, _ in columns):
        kinds = cells.alias("kind").value_counts(sort=True)["kind"].head(8).to_list()
        raise OpenQuestion(
            f"{label}: which values of {header or 'the quality column'} mean good? It holds "
            f"{', '.join(map(repr, sorted(kinds)))}. List the good ones under [data] in the config, "
            f'like good_quality = ["{kinds[0]}"]. If it is no quality, add it to [signals].',
            "good_quality",
            [[kind] for kind in kinds],
        )
    return np.asarray(np.all([good for _, good in verdicts] or [np.zeros(len(cells), dtype=bool)], axis=0))


def _good_kinds(kinds: list[str], header: str, options: Data) -> list[str]:
    if "confidence" in header:
        return [kind for kind in kinds if not re.fullmatch(r"-.*|0*[.,]?0+ ?%?", kind)]
    if options.good_quality is not None:
        accepted = {plain(text) for text in options.good_quality}
        return [kind for kind in kinds if plain(kind) in accepted]
    if any(re.match(_FLAGS, kind) for kind in kinds):
        flags = {kind: plain(kind).replace(" ", "") for kind in kinds}
        return [kind for kind, text in flags.items() if not (_BAD_FLAG.search(text) or _BAD_BITS.match(text))]
    if "questionable" in header:
        return [kind for kind in kinds if plain(kind) in ("", "0", "false", "no")]
    codes = {kind: code for kind in kinds if (code := _code(kind)) is not None}
    words = [kind for kind in kinds if kind not in codes and _GOOD_WORD.match(plain(kind))]
    if len(kinds) == 1 and not _BAD_WORD.match(plain(kinds[0])):
        return kinds
    if 133 in codes.values() and set(codes.values()) <= _WONDERWARE:
        return words + [kind for kind, code in codes.items() if code in (0, 133)]
    # 0 is bad in OPC DA and WinCC, but good in OPC UA and IP.21.
    if any(code == 128 or 192 <= code < 256 for code in codes.values()):
        return words + [kind for kind, code in codes.items() if 128 <= code < 256]
    if "validity" in header or "good" in header:
        return words + [kind for kind, code in codes.items() if code == 1]
    if "qstatus" in header or all(code == 0 or abs(code) >= _UA_NOT_GOOD for code in codes.values()):
        return words + [kind for kind, code in codes.items() if code == 0]
    return []


def _code(text: str) -> int | None:
    try:
        return int(text, 16) if text.lower().startswith("0x") else int(float(text))
    except (ValueError, OverflowError):
        return None
