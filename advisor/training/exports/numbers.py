"""Reads numbers as people and historians write them. Whatever else is in a cell is a missing value."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.model.arrays import Floats
from advisor.training.exports.grid import Sheet
from advisor.training.exports.questions import OpenQuestion

BLANK = "(blank)"
LOOKS_NUMERIC = r"^[-+(\u2212]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-)%]?$"

_HUGE = 1e20  # historians mark a failed value with 2E+30, 3.4E+38 and the like
_CODES = (-99999, -32768, -32767, -9999, -999.25, -999, 9999, 32767, 65535, 99999, 999999)
_MAX_KINDS = 8
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is a thousand and more, or one and a bit
_FORMS = {
    ".": r"^[-+]?(\d*|\d{1,3}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?$",
    ",": r"^[-+]?(\d*|\d{1,3}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?$",
}


class NumberReader:
    """`evidence` is the sheet's number columns, which settle a decimal mark that one of them leaves open."""

    def __init__(self, sheet: Sheet, evidence: Sequence[pl.Series], options: Data) -> None:
        self._sheet, self._evidence, self._options = sheet, evidence, options

    def read(self, cells: pl.Series, name: str, unit: str = "") -> Floats:
        text = _tidy(cells, unit)
        values = text.cast(pl.Float64, strict=False)
        either = text.str.contains(_EITHER)
        if either.any() or (values.is_null() & text.str.contains(",", literal=True)).any():
            mark = self._mark(text, either, name) if either.any() else "."
            values = _with_mark(text, mark).fill_null(_with_mark(text, "," if mark == "." else "."))
        return values.to_numpy(writable=True)

    def _mark(self, text: pl.Series, either: pl.Series, name: str) -> str:
        if mark := self._options.decimal or _shown_mark([text]) or self._sheet_mark:
            return mark
        doubtful = text.filter(either)
        if self._sheet.separator == "," and not doubtful.str.contains(",", literal=True).any():
            return "."
        raise OpenQuestion(
            f"{self._sheet.label}: {name}: is {doubtful[0]} a decimal or thousands? Nothing else tells. "
            'Give the decimal mark under [data] in the config: decimal = "." or decimal = ",".',
            "decimal",
            [",", "."] if "," in doubtful[0] and self._sheet.separator != "," else [".", ","],
        )

    @cached_property
    def _sheet_mark(self) -> str | None:
        return _shown_mark([_tidy(cells, "") for cells in self._evidence])


def without_sentinels(values: Floats, cells: pl.Series, options: Data) -> Counter[str]:
    """Blank out the numbers that stand for a failure, and count each kind of missing value."""
    huge = np.abs(values) >= _HUGE
    coded = np.isin(values, _CODES)
    if coded.any() and len(ordinary := values[~(huge | coded | np.isnan(values))]):
        # 9999 may be a true reading of a tag that gets near it.
        low, high = np.quantile(ordinary, [0.001, 0.999])
        reach = high - low + 0.05 * max(abs(low), abs(high))
        coded &= (values < low - reach) | (values > high + reach)
    values[coded | huge | np.isin(values, options.missing_values)] = np.nan
    texts = cells.filter(np.isnan(values) & ~huge).str.slice(0, 60).replace("", BLANK)
    kinds = sorted(texts.alias("text").value_counts().rows(), key=lambda kind: (-kind[1], kind[0]))
    found = Counter(dict(kinds[:_MAX_KINDS]))
    found["(other text)"] = sum(count for _, count in kinds[_MAX_KINDS:])
    found[f"(beyond {_HUGE:.0E})"] = int(np.count_nonzero(huge))
    return +found


def _tidy(cells: pl.Series, unit: str) -> pl.Series:
    if not cells.str.contains(r"[^0-9.,eE+-]|-$").any():
        return cells
    text = cells.str.strip_suffix(unit) if unit else cells
    return (
        text.str.normalize("NFKC")
        .str.replace_all("[\u2212\u2013]", "-")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})", "${1}${2}")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})", "${1}${2}")
        .str.strip_chars(" %'=\"")
        .str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", "-${1}${2}")
    )


def _with_mark(text: pl.Series, mark: str) -> pl.Series:
    digits = text.str.replace_all("," if mark == "." else ".", "", literal=True).str.replace(",", ".")
    return digits.cast(pl.Float64, strict=False).set(~text.str.contains(_FORMS[mark]), None)


def _shown_mark(columns: Sequence[pl.Series]) -> str | None:
    """The decimal mark of most of the cells that can be read in only one way."""
    lead = 0
    for text in columns:
        clear = text.filter(~text.str.contains(_EITHER))
        lead += int(clear.str.contains(_FORMS["."]).sum()) - int(clear.str.contains(_FORMS[","]).sum())
    return None if lead == 0 else "." if lead > 0 else ","
