"""Where in a config each of an export's tags most likely belongs. Only the engineer knows."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from advisor.config import Config
from advisor.training.exports.names import plain
from advisor.training.exports.setpoints import RESTS_AND_STEPS

Role = Literal["setpoint", "load", "output", "signal"]  # a load is any input that is only measured

_WEATHER = re.compile(
    r"\b(ambient|amb|outdoors?|outside|weather|oat|oa (temp|rh)\w*|(wet|dry) ?bulb|humidity|barometric"
    r"|atmospheric|wind|rain(fall)?|solar|irradiance|aussen\w*|umgebung\w*|ambiente|extérieure?)\b"
)
_DEMAND = re.compile(
    r"\b((?<!oxygen )demand|load|throughput|feed(?! ?water)|influent|inflow|occupancy"
    r"|bedarf|durchsatz|carga)\b"
)
# With these, a load or a feed is the plant's own doing.
_RESULT = re.compile(r"\b(valve|motor|compressor|pump|fan|current|effluent|op|out|output|outlet)\b")
_ANALYSIS = re.compile(r"\b(lab|laboratory|lims|analy[sz]\w*|assay|purity|quality)\b")
_TARIFF = re.compile(r"\b(tariff|(electricity|power|gas|fuel|energy|spot) price|strompreis)\b")


def likely_roles(tags: Sequence[Mapping[str, Any]]) -> dict[str, Role]:
    """`tags` are those of a summary."""
    entered = {tag["entered"] for tag in tags}
    return {tag["name"]: "signal" if tag["name"] in entered else _likely_role(tag) for tag in tags}


def _likely_role(tag: Mapping[str, Any]) -> Role:
    text = f"{tag['column']} {tag['description']}"
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text))
    if tag["states"] or tag["median"] is None or tag["is_flag"] or _TARIFF.search(words):
        return "signal"
    is_load = _WEATHER.search(words) or (_DEMAND.search(words) and not _RESULT.search(words))
    # A load or a laboratory's result may rest and step too, so only a name or a twin makes it a setpoint.
    if tag["like_setpoint"] and not (
        (is_load or _ANALYSIS.search(words)) and tag["like_setpoint"] == RESTS_AND_STEPS
    ):
        return "setpoint"
    return "load" if is_load else "output"


def roles_in(config: Config) -> dict[str, Role]:
    roles: dict[str, Role] = dict.fromkeys(config.signals, "signal")
    roles.update((name, "setpoint" if name in config.setpoints else "load") for name in config.inputs)
    roles.update((name, "output") for name in config.outputs)
    return roles
