"""Text as a float, so that a mode such as "AUTO" travels in the same arrays as the numbers.

A code is the same in every run. Codes lie between -3.7E+19 and -7.4E+19, where no measurement or integer tag
does. Of the 52 bits that a float has there, 34 are a hash of the text, and 18 an enumerated state's number.
"""

from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np

_FIRST = 2.0**65
_SPACING = 2.0**13  # between neighbouring floats of that size
_HASHES, _NUMBERS = 2**34, 2**18
_ZERO = _NUMBERS // 2  # where the number 0 is kept; 0 itself means that there is none


def plain_text(text: str) -> str:
    """Without case, or the padding of a controller's fixed-length string."""
    return " ".join(text.partition("\0")[0].split()).casefold()


@lru_cache(maxsize=1024)
def text_code(text: str, number: int | None = None) -> float:
    """`number` is that of an enumerated state. One beyond ±131,071 is left out."""
    digest = blake2b(plain_text(text).encode(errors="replace"), digest_size=8).digest()
    kept = _ZERO + number if number is not None and abs(number) < _ZERO else 0
    return -(_FIRST + _SPACING * (int.from_bytes(digest) % _HASHES * _NUMBERS + kept))


def is_text(values: Any) -> Any:
    """For a float, or for each in an array."""
    return (values <= -_FIRST) & (values > -2 * _FIRST)


def is_word(values: Any, word: str) -> Any:
    first = text_code(word)
    return (values <= first) & (values > first - _SPACING * _NUMBERS)


def number_in(values: Any) -> Any:
    """A number as it is, an enumerated state's number, and NaN for plain text."""
    coded = is_text(values)
    if not np.any(coded):
        return values
    kept = np.where(coded, -values - _FIRST, 0.0) / _SPACING % _NUMBERS
    return np.where(coded, np.where(kept > 0, kept - _ZERO, np.nan), values)
