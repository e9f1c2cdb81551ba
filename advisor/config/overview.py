"""The config of `advisor overview`: where each unit's advisor is."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator

from advisor.config.base import ConfigPath, Section
from advisor.config.service import Http, Log

MAX_UNITS = 50
_ADDRESS = re.compile(
    r"https?://([\w-]{1,63}(\.[\w-]{1,63})*|\[[\d:a-fA-F]+\])(:\d+)?(/[\w.~%-]*)*", re.ASCII
)


def _is_address(url: str) -> str:
    if not _ADDRESS.fullmatch(url) or urlsplit(url).port == 0:
        raise ValueError(
            "give the address of the unit's display, with no user, '?' or '#': 'http://10.0.4.11:9464'"
        )
    return url.rstrip("/") + "/"


_Address = Annotated[str, AfterValidator(_is_address)]


class Unit(Section):
    url: _Address
    label: str = Field(default="", max_length=200)
    link: _Address | None = None  # where browsers reach it, if not at `url`
    certificate: ConfigPath | None = None  # trusted for this unit, in place of the system's authorities


class OverviewHttp(Http):
    listen: str = "127.0.0.1:9465"


class OverviewConfig(Section):
    name: str = Field(default="Site", min_length=1, max_length=64)
    interval_s: float = Field(default=5.0, ge=0.05, le=60)
    timeout_s: float = Field(default=5.0, ge=0.05, le=60)
    http: OverviewHttp = OverviewHttp()
    log: Log = Log()
    units: dict[str, Unit]

    @field_validator("units")
    @classmethod
    def _fit_on_a_page(cls, units: dict[str, Unit]) -> dict[str, Unit]:
        if not 1 <= len(units) <= MAX_UNITS:
            raise ValueError(f"give from 1 to {MAX_UNITS} [units.NAME] tables, not {len(units)}")
        return units
