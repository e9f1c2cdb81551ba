"""Settings for reading historian exports and training on them."""

import codecs
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from advisor.config.base import NonNegative, Positive, Section


def _as_texts(values: Any) -> list[Any]:
    """One value may stand for a list of one, and a number for its text."""
    values = values if isinstance(values, list) else [values]
    return [str(value) if isinstance(value, int | float) else value for value in values]


class Data(Section):
    """A key is needed only where a file is ambiguous, and then the message names it."""

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    time_column: str | None = None  # "" ignores any times
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None  # of times that carry no offset
    sample_s: float | None = Field(default=None, ge=0.001, le=366 * 86400)
    max_hold_s: NonNegative | None = None
    missing_values: tuple[float, ...] = ()
    good_quality: list[str] | None = None
    where: dict[str, list[str]] = {}  # keeps the rows in which each of these columns has one of its values

    @field_validator("good_quality", mode="before")
    @classmethod
    def _grades_as_texts(cls, grades: Any) -> Any:
        return None if grades is None else _as_texts(grades)

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_texts(cls, where: Any) -> Any:
        if not isinstance(where, dict):
            raise ValueError('give a column and its value, like where = {Unit = "Boiler 1"}')
        return {column: _as_texts(values) for column, values in where.items()}

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding. Write it like 'cp1252' or 'utf-16'") from None
        return encoding

    @field_validator("separator")
    @classmethod
    def _is_a_separator(cls, separator: str | None) -> str | None:
        if separator and (not separator.isascii() or separator.isalnum() or separator in '"\r\n'):
            raise ValueError('give one mark, such as ";" or "\\t"')
        return separator

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, timezone: str | None) -> str | None:
        try:
            if timezone is not None:
                ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{timezone!r} is not a time zone. Write it like 'Europe/Berlin'") from None
        return timezone


class Training(Section):
    seed: int = Field(default=0, ge=0, lt=2**32)
    hidden: list[Annotated[int, Field(ge=1, le=256)]] = Field(default=[64, 64], min_length=1, max_length=4)
    steps: int | None = Field(default=None, ge=100, le=1_000_000)  # by default, from the number of rows
    settle_s: NonNegative | None = (
        None  # by default `steady_state.window_s`; 0 takes each row as a steady state
    )
    outlier_limit: Positive = 8.0  # in robust standard deviations of the model's error
