"""Tells good samples from bad by an export's quality column."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.training.exports.names import plain

HEADER = re.compile(r"qualit|validity|status|qstatus|dataintegrity")

_GOOD_WORD = re.compile(r"$|good|(g|ok|gut|bon|true|valid|normal)\b")
_BAD_WORD = re.compile(r"bad|uncertain|suspect|questionable|false|invalid")
_UA_NOT_GOOD = 2**30


def is_good(cells: pl.Series, header: str, label: str, options: Data) -> NDArray[np.bool_]:
    kinds = cells.unique().sort().to_list()
    if options.good_quality is not None:
        accepted = {plain(text) for text in options.good_quality}
        good = [kind for kind in kinds if plain(kind) in accepted]
    else:
        good = _good_kinds(kinds, plain(header))
    if not good:
        raise InputError(
            f"{label}: which values of {header or 'the quality column'} mean good? It holds "
            f"{', '.join(map(repr, kinds[:8]))}. List the good ones under [data] in the config, "
            f'like good_quality = ["{kinds[-1]}"].'
        )
    return cells.is_in(good).to_numpy()


def _good_kinds(kinds: list[str], header: str) -> list[str]:
    codes = {kind: code for kind in kinds if (code := _code(kind)) is not None}
    words = [kind for kind in kinds if kind not in codes and _GOOD_WORD.match(plain(kind))]
    if len(kinds) == 1 and not _BAD_WORD.match(plain(kinds[0])):
        return kinds
    # 0 is bad in OPC DA and WinCC, but good in OPC UA and IP.21.
    if classic := [kind for kind, code in codes.items() if 128 <= code < 256]:
        return words + classic
    if "validity" in header:
        return words + [kind for kind, code in codes.items() if code == 1]
    if "qstatus" in header or all(code == 0 or abs(code) >= _UA_NOT_GOOD for code in codes.values()):
        return words + [kind for kind, code in codes.items() if code == 0]
    return []


def _code(text: str) -> int | None:
    try:
        return int(text, 16) if text.lower().startswith("0x") else int(float(text))
    except (ValueError, OverflowError):
        return None
